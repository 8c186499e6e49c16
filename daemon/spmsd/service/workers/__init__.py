"""The worker processes, and the queue that keeps their outcomes in order."""
