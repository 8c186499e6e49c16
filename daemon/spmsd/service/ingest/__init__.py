"""Particles in: the input sockets, gaps and backfill, and the ledger that numbers and stores them."""
