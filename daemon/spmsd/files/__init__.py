"""Files in and out: readers, writers, and following a folder."""
