"""ZeroMQ sockets as the daemon and its clients both need them: bounded, reconnecting and, with keys, encrypted."""
