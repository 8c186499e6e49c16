"""Questions about stored particles, as SQL for DuckDB."""
