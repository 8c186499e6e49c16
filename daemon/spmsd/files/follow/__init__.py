"""`spmsd feed`: files published as an acquisition PC would. Runs on Windows, and loads no numba."""
