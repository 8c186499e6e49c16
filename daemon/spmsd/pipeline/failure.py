"""The result for a particle that no engine survives."""

from typing import Any

import numpy as np

from spmsd.calibration.line_fit import LineFit
from spmsd.particle import ParticleTable
from spmsd.pipeline.jobs import Outcome, Rejection
from spmsd_client import wire
from spmsd_client.wire import Axis, Spectrum


def failed_outcome(body: bytes, method: str, reason: str) -> Outcome:
    """Peak lists keep their coarse m/z. Traces have no peaks, and so are kept whole."""
    try:
        particle = wire.decode_particle(body)
    except wire.BadMessage as error:
        return Outcome([], [], [], ParticleTable.from_messages([]), [Rejection(0, error.reason, error.detail)], {})
    message: dict[str, Any] = {"markers": {}}
    for key in ("v", "source", "run", "seq", "time", "size_nm", "meta", "pos", "neg"):
        value = getattr(particle, key)
        if isinstance(value, Spectrum):
            message[key] = {"status": "failed", "reason": reason, "method": method, "confidence": 0.0, **_coarse(value)}
        elif value is not None:
            message[key] = value
    return Outcome(
        [wire.encode(message)], [None], [wire.fingerprint(particle)], ParticleTable.from_messages([message]), [], {}
    )


def _coarse(spectrum: Spectrum) -> dict[str, Any]:
    area = np.array([] if spectrum.area is None else spectrum.area, float)
    axis = spectrum.axis if spectrum.mz is None else Axis(0.0, 1.0)
    fields = {"area": area.tolist(), "ion": [None] * len(area), "coef": None, "mz": [np.nan] * len(area)}
    if axis is not None and len(area):
        x = np.array(spectrum.tof, float) if spectrum.mz is None else np.sqrt(np.abs(np.array(spectrum.mz, float)))
        fields["coef"] = list(LineFit(1.0, 0.0).coefficients(axis.t0, axis.k))
        fields["mz"] = (((x - axis.t0) / axis.k) ** 2).tolist()
    return fields
