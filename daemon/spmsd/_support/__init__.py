"""Array types, numba's decorators and checked TOML files."""
