"""Rolling spectra, counts and alerts. Particles in, findings out: no sockets, no files, no clock of its own."""
