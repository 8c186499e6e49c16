"""Published particles, made by hand."""

from spmsd.chemistry.formula import parse_ion
from spmsd.particle import ParticleTable


def spectrum(peaks, status="calibrated", **others):
    """`peaks` has areas by ion, or by m/z for a peak without a name."""
    return {
        "status": status,
        "method": "auto",
        "confidence": 1.0,
        "coef": [0.0, 0.0, 1.0],
        "mz": [parse_ion(key).mz if isinstance(key, str) else float(key) for key in peaks],
        "area": list(map(float, peaks.values())),
        "ion": [key if isinstance(key, str) else None for key in peaks],
        **others,
    }


def published(pos=None, neg=None, **others):
    sent = {side: peaks for side, peaks in (("pos", pos), ("neg", neg)) if peaks is not None}
    spectra = {side: peaks if "status" in peaks else spectrum(peaks) for side, peaks in sent.items()}
    return {"v": 1, "source": "a", "run": "r", "seq": 0, "time": 0.0, "markers": {}, **spectra, **others}


def whole_masses(peaks):
    return spectrum(peaks, "ambiguous", whole_masses=True)


def table_of(*particles):
    return ParticleTable.from_messages(particles)
