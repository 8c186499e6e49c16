"""The published particle: as a typed message, and in columns for the monitor, the writers and the analyses."""

from spmsd.particle.definition import STATUSES, PublishedParticle, PublishedSpectrum, decode_published
from spmsd.particle.layout import ABSENT, AMBIGUOUS, CALIBRATED, EMPTY, FAILED, SHIFT_AT_MZ
from spmsd.particle.table import ParticleTable

__all__ = [
    "ABSENT",
    "AMBIGUOUS",
    "CALIBRATED",
    "EMPTY",
    "FAILED",
    "SHIFT_AT_MZ",
    "STATUSES",
    "ParticleTable",
    "PublishedParticle",
    "PublishedSpectrum",
    "decode_published",
]
