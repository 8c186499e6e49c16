"""Calibrated particles in columns: what the pipeline makes and the monitor, the writers and the analyses read."""

from spmsd.particle.layout import ABSENT, AMBIGUOUS, CALIBRATED, EMPTY, FAILED, SHIFT_AT_MZ, STATUSES
from spmsd.particle.table import ParticleTable

__all__ = ["ABSENT", "AMBIGUOUS", "CALIBRATED", "EMPTY", "FAILED", "SHIFT_AT_MZ", "STATUSES", "ParticleTable"]
