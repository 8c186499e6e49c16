"""`spmsd report`: the analyses as one HTML file that needs nothing else."""
