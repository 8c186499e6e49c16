"""Tables. Their header is found, all rows are surveyed, each column is decided once, and then they are read."""
