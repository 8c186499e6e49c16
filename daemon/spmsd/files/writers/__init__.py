"""Writers of calibrated particles, one module a format. Each streams: batches in, a file out."""
