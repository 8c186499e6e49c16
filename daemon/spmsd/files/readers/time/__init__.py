"""Times as instruments and people write them: zones, dates, numbers, and the hour that comes twice."""
