"""Ions, their isotope patterns, and the library of those that a spectrum may hold."""
