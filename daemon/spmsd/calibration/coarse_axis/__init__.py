"""Finding a coarse axis for spectra that bring none."""
