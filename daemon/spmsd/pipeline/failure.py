"""The result for a particle that no engine survives."""

import numpy as np

from spmsd.particle import ParticleTable, PublishedParticle, PublishedSpectrum
from spmsd.particle.definition import NO_META
from spmsd.pipeline.jobs import Outcome, Rejection
from spmsd_client import wire
from spmsd_client.wire import Axis, Spectrum


def failed_outcome(body: bytes, method: str, reason: str) -> Outcome:
    """Peak lists keep their coarse m/z. Traces have no peaks, and so are kept whole."""
    try:
        sent = wire.decode_particle(body)
    except wire.BadMessage as error:
        return Outcome([], [], [], ParticleTable.from_particles([]), [Rejection(0, error.reason, error.detail)], {})
    particle = PublishedParticle(
        v=sent.v,
        source=sent.source,
        run=sent.run,
        seq=sent.seq,
        time=sent.time,
        markers={},
        type=None,
        size_nm=sent.size_nm,
        meta=NO_META if sent.meta is None else sent.meta,
        pos=None if sent.pos is None else _failed(sent.pos, method, reason),
        neg=None if sent.neg is None else _failed(sent.neg, method, reason),
    )
    table = ParticleTable.from_particles([particle])
    return Outcome([wire.encode(particle)], [None], [wire.fingerprint(sent)], table, [], {})


def _failed(sent: Spectrum, method: str, reason: str) -> PublishedSpectrum:
    area = np.array([] if sent.area is None else sent.area, float)
    spectrum = PublishedSpectrum(
        status="failed",
        method=method,
        confidence=0.0,
        coef=None,
        mz=[np.nan] * len(area),
        area=area.tolist(),
        ion=[None] * len(area),
        ion_confidence=[0.0] * len(area),
        reason=reason,
        axis=sent.axis,
    )
    axis = sent.axis if sent.mz is None else Axis(0.0, 1.0)
    if axis is not None and len(area):
        x = np.array(sent.tof, float) if sent.mz is None else np.sqrt(np.abs(np.array(sent.mz, float)))
        spectrum.coef = ((axis.t0 / axis.k) ** 2, -2 * axis.t0 / axis.k**2, 1 / axis.k**2)
        spectrum.mz = (((x - axis.t0) / axis.k) ** 2).tolist()
    return spectrum
