"""A quick reader for the plainest batch: peak lists by flight time, in lists of 64-bit floats, with nothing else.

It makes no Python object of each number. It only ever accepts: any other batch, and any mistake, is left to
`wire.decode_particle`.
"""

from collections.abc import Sequence
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Raw

from spmsd._support.arrays import Array, Floats, Ints
from spmsd.pipeline.gather import RawPeaks
from spmsd.pipeline.packing import FEWEST_PARTICLES
from spmsd.pipeline.packing_kernel import FLOAT_64, FLOAT_BYTES, LIST_16, LIST_HEAD_BYTES, SMALL_COUNT, SMALL_LIST
from spmsd.spectra.layout import RAW_PEAK
from spmsd_client.wire import Axis, Particle, Spectrum, limits
from spmsd_client.wire.inbound import Name, Seq
from spmsd_client.wire.spectrum import Number


class _SoundAxis(Axis, frozen=True, gc=False):
    k: Annotated[float, Meta(gt=1 / limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]


class _PlainSpectrum(Spectrum, gc=False):
    axis: _SoundAxis | None = None
    tof: Raw = Raw()
    area: Raw = Raw()
    mz: None = None
    height: None = None
    width: None = None
    saturated: None = None
    trace: None = None
    start: None = None
    step: None = None


class _PlainParticle(Particle, gc=False):
    v: Annotated[int, Meta(ge=limits.VERSION, le=limits.VERSION)]
    source: Name
    run: Name
    seq: Seq
    time: Number
    meta: None = None
    pos: _PlainSpectrum | None = None
    neg: _PlainSpectrum | None = None


_DECODER = msgspec.msgpack.Decoder(_PlainParticle)


def read_plain(bodies: Sequence[bytes]) -> tuple[list[Particle], RawPeaks] | None:
    """The particles, whose `tof` and `area` stay packed, and their peaks. None unless all are plain and sound."""
    if len(bodies) < FEWEST_PARTICLES or max(map(len, bodies)) > limits.MAX_MESSAGE_BYTES:
        return None
    try:
        particles: list[Particle] = list(map(_DECODER.decode, bodies))
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None
    spectra = [spectrum for particle in particles for spectrum in (particle.pos, particle.neg)]
    sent = [spectrum for spectrum in spectra if spectrum is not None]
    if not sent:
        return None
    unpacked = _unpacked([spectrum.tof for spectrum in sent] + [spectrum.area for spectrum in sent])
    if unpacked is None:
        return None
    numbers, lengths = unpacked
    tof_counts, area_counts = np.split(lengths, 2)
    if (tof_counts != area_counts).any():
        return None
    raw = np.zeros(len(numbers) // 2, RAW_PEAK)
    raw["x"], raw["area"] = np.split(numbers, 2)
    counts = np.zeros(len(spectra), np.int64)
    counts[np.array([spectrum is not None for spectrum in spectra], bool)] = tof_counts
    return particles, RawPeaks(raw, counts)


def _unpacked(lists: list[Raw]) -> tuple[Floats, Ints] | None:
    """The numbers of all, and how many each has."""
    sizes = np.fromiter(map(len, lists), np.int64, len(lists))
    lengths, head_sizes = np.divmod(sizes, FLOAT_BYTES)
    is_small = lengths < SMALL_COUNT
    if (head_sizes != np.where(is_small, 1, LIST_HEAD_BYTES)).any() or lengths.max() > limits.MAX_PEAKS:
        return None
    packed: Array = np.frombuffer(b"".join([*lists, bytes(FLOAT_BYTES)]), np.uint8)
    if (packed[sizes.cumsum() - sizes] != np.where(is_small, SMALL_LIST + lengths, LIST_16)).any():
        return None
    starts = head_sizes.cumsum().repeat(lengths) + FLOAT_BYTES * np.arange(lengths.sum())
    from_each_byte = np.ndarray(len(packed) - FLOAT_BYTES, ">f8", packed.data, offset=1, strides=(1,))
    numbers = from_each_byte[starts].astype(float)
    # NaN fails this too.
    is_sound = (packed[starts] == FLOAT_64).all() and np.abs(numbers).max(initial=0) <= limits.MAX_MAGNITUDE
    return (numbers, lengths) if is_sound else None
