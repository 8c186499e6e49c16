"""Pages: the dashboard and the report."""
