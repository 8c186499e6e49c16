"""Readers, one module a format. They need nothing that Windows lacks, and no numba."""
