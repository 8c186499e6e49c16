"""Live mass calibration and monitoring for single-particle mass spectrometers."""

__version__ = "0.1.0"
