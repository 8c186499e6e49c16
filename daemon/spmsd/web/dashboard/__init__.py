"""The live dashboard: a static page, and the JSON that it polls."""
