"""`spmsd classify`: ART-2a on the live stream or on files."""

import csv
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import zmq

from spmsd_client import wire
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import lock, replacing, set_aside, write_whole
from spmsd_client._support.logs import LimitedLog, log
from spmsd_client._support.systemd import Notifier
from spmsd_client._support.text import spreadsheet_text
from spmsd_client.art2a import Model, ParticleClass, Settings
from spmsd_client.subscriber import Subscriber
from spmsd_client.transport.keys import doorkeeper
from spmsd_client.transport.sockets import bind

FORMAT_VERSION = 1
MAX_FILE_PARTICLES = 500_000
_SAVE_EVERY_S, _SUBSCRIBERS_REJOIN_S = 5.0, 0.5


class _Version(msgspec.Struct):
    version: int


class _Saved(_Version):
    """The model and the place in the stream, in one file so that they cannot part."""

    unit_mass: bool
    n: int | None
    epoch: int | None
    next_id: int
    seen: int
    classes: list[ParticleClass]
    bins: list[bytes]  # of each class: <i4
    weights: list[bytes]  # <f4


def result_of(particle: Mapping[str, Any], found: tuple[ParticleClass, float] | None) -> dict[str, Any]:
    """The `class` message. A particle without a calibrated spectrum has no class."""
    values = (found[0].id, found[0].name, round(found[1], 4)) if found else (None, None, None)
    return {"v": 1, **_identity(particle), **dict(zip(("class", "name", "similarity"), values, strict=True))}


def classify_stream(
    settings: Settings,
    state_dir: Path,
    endpoint: str,
    daemon: dict[str, Any],
    allowed_keys: Path | None,
    stop: threading.Event,
) -> None:
    """`daemon` has the Subscriber's arguments; its `n` counts only at the first start."""
    path, notifier, limited = state_dir / "classifier.msgpack", Notifier(), LimitedLog(1)
    with ExitStack() as stack:
        stack.enter_context(lock(state_dir / "classifier.lock", "classifier"))
        model, place = _load(path, settings)
        context = zmq.Context()
        stack.callback(context.term)
        keys = doorkeeper(context, daemon["secret_key"], allowed_keys) if allowed_keys else None
        socket = stack.enter_context(
            bind(context, zmq.PUB, endpoint, keys, sndhwm=100_000, maxmsgsize=4096, linger=2000)
        )
        subscriber = stack.enter_context(Subscriber(**daemon | place))
        log.info("classifying", publish=endpoint, classes=len(model.classes), n=subscriber.n)
        notifier.send("READY=1")
        # A backlog comes in a burst, which those who were listening before a restart should not miss.
        stop.wait(_SUBSCRIBERS_REJOIN_S)
        saved_at, saved_n = 0.0, place.get("n")
        while True:
            stopping = stop.is_set()
            if subscriber.n != saved_n and (stopping or time.monotonic() - saved_at > _SAVE_EVERY_S):
                saved_at, saved_n = time.monotonic(), subscriber.n
                try:
                    _save(path, model, subscriber)
                except OSError as error:
                    limited.warning("model_not_saved", error=str(error))
            if stopping:
                return
            notifier.feed_watchdog()
            if particle := subscriber.receive(0.2):
                vector = model.vector_of(particle)
                socket.send_multipart([b"class", wire.encode(result_of(particle, vector and model.learn(vector)))])


def classify_files(
    particles: Iterable[Mapping[str, Any]], settings: Settings, passes: int, out: Path | None
) -> list[ParticleClass]:
    """Returns the classes that have members, the largest first. `out` gets each particle's class."""
    model, vectors = Model(settings), []
    heads: list[dict[str, Any]] = []
    for particle in particles:
        if len(heads) == MAX_FILE_PARTICLES:
            raise UserError(f"passes over files are limited to {MAX_FILE_PARTICLES:,} particles; export a shorter time")
        heads.append(_identity(particle))
        vectors.append(model.vector_of(particle))
    found = iter(model.fit([vector for vector in vectors if vector], passes))
    results = (result_of(head, vector and next(found)) for head, vector in zip(heads, vectors, strict=True))
    if out is not None:
        with replacing(out) as partial, partial.open("w", encoding="utf-8", newline="") as file:
            if out.suffix.lower() == ".jsonl":
                file.writelines(msgspec.json.encode(result).decode() + "\n" for result in results)
            else:
                writer = csv.DictWriter(
                    file, ("source", "run", "seq", "time", "class", "name", "similarity"), extrasaction="ignore"
                )
                writer.writeheader()
                writer.writerows(
                    {k: spreadsheet_text(v) if isinstance(v, str) else v for k, v in r.items()} for r in results
                )
    return sorted((c for c in model.classes if c.members), key=lambda c: c.id)


def _identity(particle: Mapping[str, Any]) -> dict[str, Any]:
    return {key: particle[key] for key in ("n", "source", "run", "seq", "time") if key in particle}


def _save(path: Path, model: Model, subscriber: Subscriber) -> None:
    weights = [(model.columns[:, place] * model.scales[place]).astype("<f4") for place in range(len(model.classes))]
    bins = [np.flatnonzero(column > 1e-6).astype("<i4") for column in weights]
    packed = [b.tobytes() for b in bins], [column[b].tobytes() for column, b in zip(weights, bins, strict=True)]
    counts = (subscriber.n, subscriber.epoch, model.next_id, model.seen)
    write_whole(path, wire.encode(_Saved(FORMAT_VERSION, model.settings.unit_mass, *counts, model.classes, *packed)))


def _load(path: Path, settings: Settings) -> tuple[Model, dict[str, Any]]:
    model = Model(settings)
    if not path.exists():
        return model, {}
    try:
        if (version := msgspec.msgpack.decode(path.read_bytes(), type=_Version).version) > FORMAT_VERSION:
            raise UserError(f"{path} has format version {version}, from a newer spmsd")
        saved = msgspec.msgpack.decode(path.read_bytes(), type=_Saved)
    except msgspec.DecodeError as error:
        log.error("model_damaged", error=str(error), kept_as=str(set_aside(path)))
        return model, {}
    if saved.unit_mass != settings.unit_mass or len(saved.classes) > settings.max_classes:
        kind = "unit" if saved.unit_mass else "high"
        raise UserError(
            f"{path} has {len(saved.classes)} classes at {kind} resolution; give flags that fit, or another --state-dir"
        )
    model.classes, model.next_id, model.seen = saved.classes, saved.next_id, saved.seen
    for place, (bins, weights) in enumerate(zip(saved.bins, saved.weights, strict=True)):
        model.columns[np.frombuffer(bins, "<i4"), place] = np.frombuffer(weights, "<f4")
    return model, {"n": saved.n, "epoch": saved.epoch}
