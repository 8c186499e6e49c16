"""Clients of the spmsd daemon."""
