"""The published particle. Its message, its NumPy columns and its Arrow schema all follow from these two classes.

To add a field, add it here, with a default, and set it in the pipeline. With a Column it is in a ParticleTable too.
docs/wire.md says what each field means.
"""

import math
from collections.abc import Iterator
from typing import Annotated

import msgspec
from msgspec import UNSET, Raw, Struct, UnsetType

from spmsd.particle.columns import AlwaysColumn, Column, NameColumn, PartsColumn, PerPeak
from spmsd_client.wire import Axis

STATUSES = ("calibrated", "ambiguous", "failed", "empty")
NO_META = Raw()


class PublishedSpectrum(Struct, gc=False, omit_defaults=True):
    """One polarity of a particle. A field at its default is left out of the message."""

    status: Annotated[str, NameColumn(choices=STATUSES)]
    method: str
    confidence: Annotated[float, AlwaysColumn(blank=0.0)]
    # m/z = c0 + c1*x + c2*x^2
    coef: Annotated[tuple[float, float, float] | None, PartsColumn(parts=("c0", "c1", "c2"), blanks=(math.nan,) * 3)]
    mz: Annotated[list[float], PerPeak(AlwaysColumn())]
    area: Annotated[list[float], PerPeak(AlwaysColumn())]
    ion: Annotated[list[str | None], PerPeak(NameColumn())]
    # Particles that release 0.1 stored have none.
    ion_confidence: Annotated[list[float] | None, PerPeak(AlwaysColumn(blank=0.0))] = None
    reason: str | None = None
    # Coarse m/z = ((x - t0) / k)^2. Where coarse m/z was sent there is none, and x is its root.
    axis: Annotated[Axis | None, PartsColumn(parts=("t0", "k"), blanks=(0.0, 1.0), struct=Axis)] = None
    # How much too high the coarse axis reads at SHIFT_AT_MZ.
    shift_ppm: Annotated[float | None, Column()] = None
    # The typical distance of the fitted peaks from their ions.
    scatter_ppm: Annotated[float | None, Column()] = None
    # m/z over FWHM, where peak widths are known.
    resolution: Annotated[float | None, Column()] = None
    # Every m/z was sent already rounded.
    whole_masses: Annotated[bool, AlwaysColumn("?", False)] = False
    height: Annotated[list[float] | None, PerPeak()] = None
    width: Annotated[list[float] | None, PerPeak()] = None
    saturated: Annotated[list[bool] | None, PerPeak()] = None
    # For a trace: how far in Th each `mz` lies above `coef` applied to where the peak was measured.
    correction: Annotated[list[float] | None, PerPeak(AlwaysColumn(blank=0.0), is_always_sent=False)] = None
    co_added: int | None = None
    trace: list[float] | None = None


class PublishedParticle(Struct, gc=False, omit_defaults=True):
    """A calibrated particle. A field at its default is left out of the message."""

    v: int
    source: str
    run: str
    seq: Annotated[int, AlwaysColumn("i8", 0)]
    time: Annotated[float, AlwaysColumn()]
    markers: dict[str, float]
    # None without a calibrated spectrum. Unset in particles that release 0.1 stored.
    type: Annotated[str | UnsetType | None, NameColumn()] = UNSET
    size_nm: Annotated[float | None, Column()] = None
    # The sender's map, still packed.
    meta: Raw = NO_META
    pos: PublishedSpectrum | None = None
    neg: PublishedSpectrum | None = None
    # The daemon adds these three.
    n: int | None = None
    epoch: int | None = None
    late: bool = False

    def spectra(self) -> Iterator[tuple[str, PublishedSpectrum]]:
        """The polarity and the spectrum, of those that were sent."""
        if self.pos is not None:
            yield "pos", self.pos
        if self.neg is not None:
            yield "neg", self.neg


_DECODER = msgspec.msgpack.Decoder(PublishedParticle)


def decode_published(body: bytes) -> PublishedParticle:
    """Raises ValueError, with the key that is missing or wrong."""
    try:
        return _DECODER.decode(body)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None
