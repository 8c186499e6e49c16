"""Errors, logging, and helpers for text and files, which the clients and the daemon share."""
