"""What the daemon tells: queries, summaries, HTTP and metrics. All of it runs beside the loop."""
