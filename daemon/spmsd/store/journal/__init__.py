"""The journal: every particle in SQLite, stored before it is published."""
