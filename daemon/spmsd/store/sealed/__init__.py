"""Older particles in Parquet files, which never change once they are written."""
