"""An ART-2a model in a file: the classes that a user saved, or the live classifier's own."""

from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from spmsd_client import wire
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client._support.files import write_whole
from spmsd_client.art2a import Model, ParticleClass, Settings

# In a state folder, the file that a live classifier takes its classes from.
CLASSES_FILE = "classes.msgpack"
# Version 1 had no labels, vigilance or `taken_from`, and is read as it is.
FORMAT_VERSION = 2
MAX_CLASSES = 2000
_MAX_FILE_BYTES = 2**28
_LEAST_WEIGHT = 1e-6


class Place(NamedTuple):
    """Where a live classifier is. It is in one file with the model, so that the two cannot part."""

    n: int | None = None
    epoch: int | None = None
    # The digest of the saved classes that its model began as.
    taken_from: str | None = None


class _Version(msgspec.Struct):
    version: int


class _Saved(_Version):
    unit_mass: bool
    n: int | None
    epoch: int | None
    next_id: int
    seen: int
    classes: list[ParticleClass]
    bins: list[bytes]  # of each class: <i4
    weights: list[bytes]  # <f4
    vigilance: float = Settings().vigilance
    taken_from: str | None = None


def save_model(path: Path, model: Model, place: Place | None = None) -> None:
    """The file appears whole or not at all. Raises OSError."""
    write_whole(path, packed_model(model, place))


def packed_model(model: Model, place: Place | None = None) -> bytes:
    columns = [model.columns[:, number] * model.scales[number] for number in range(len(model.classes))]
    bins = [np.flatnonzero(column > _LEAST_WEIGHT) for column in columns]
    saved = _Saved(
        version=FORMAT_VERSION,
        unit_mass=model.settings.unit_mass,
        vigilance=model.settings.vigilance,
        next_id=model.next_id,
        seen=model.seen,
        classes=model.classes,
        bins=[own.astype("<i4").tobytes() for own in bins],
        weights=[column[own].astype("<f4").tobytes() for column, own in zip(columns, bins, strict=True)],
        **(place or Place())._asdict(),
    )
    return wire.encode(saved)


def load_model(path: Path) -> Model:
    """Raises UserError."""
    return unpacked_model(read_model_file(path), path, Settings())[0]


def read_model_file(path: Path) -> bytes:
    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise Damaged(f"{path} is too large to be a file of classes")
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None


def unpacked_model(content: bytes, path: Path, settings: Settings) -> tuple[Model, Place]:
    """The resolution and the vigilance are the file's, and there is room for its classes. Raises UserError."""
    try:
        version = msgspec.msgpack.decode(content, type=_Version).version
        if version > FORMAT_VERSION:
            raise UserError(f"{path} has format version {version}, from a newer spmsd")
        saved = msgspec.msgpack.decode(content, type=_Saved)
        return _model_of(saved, settings), Place(saved.n, saved.epoch, saved.taken_from)
    except UserError:
        raise
    except (msgspec.DecodeError, ValueError, IndexError, RecursionError) as error:
        raise Damaged(f"{path} is not a sound file of classes: {error}") from None


def _model_of(saved: _Saved, settings: Settings) -> Model:
    if not len(saved.classes) == len(saved.bins) == len(saved.weights) <= MAX_CLASSES:
        raise ValueError("its classes and their weights do not agree")
    model = Model(
        Settings(
            vigilance=saved.vigilance,
            learning_rate=settings.learning_rate,
            max_classes=max(settings.max_classes, len(saved.classes)),
            unit_mass=saved.unit_mass,
        )
    )
    model.classes = saved.classes
    model.next_id = saved.next_id
    model.seen = saved.seen
    for number, (bins, weights) in enumerate(zip(saved.bins, saved.weights, strict=True)):
        model.columns[np.frombuffer(bins, "<i4"), number] = np.frombuffer(weights, "<f4")
    if not np.isfinite(model.columns).all():
        raise ValueError("a weight is not a number")
    return model
