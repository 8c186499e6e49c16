"""The daemon: sockets, workers, state and HTTP around the pipeline and the monitor."""
