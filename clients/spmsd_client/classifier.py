"""`spmsd classify` on the live stream."""

import hashlib
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq
from msgspec.structs import replace

from spmsd_client import wire
from spmsd_client._support.errors import Damaged, UserError
from spmsd_client._support.files import lock, set_aside
from spmsd_client._support.logs import LimitedLog, log
from spmsd_client._support.systemd import Notifier
from spmsd_client.art2a import UNIT_MASS_INSTRUMENTS, Found, Model, Settings
from spmsd_client.class_file import CLASSES_FILE, Place, read_model_file, save_model, unpacked_model
from spmsd_client.subscriber import Subscriber
from spmsd_client.transport.keys import server_keys
from spmsd_client.transport.sockets import bind
from spmsd_client.wire.limits import VERSION

IDENTITY_KEYS = ("n", "source", "run", "seq", "time")
_TEND_EVERY_S = 5.0
_SUBSCRIBERS_REJOIN_S = 0.5
_RECEIVE_S = 0.2


@dataclass(frozen=True)
class Choices:
    """What the user asked for. None leaves it to the saved model, the daemon's instrument or the default."""

    unit_mass: bool | None = None
    vigilance: float | None = None
    learning_rate: float = Settings().learning_rate
    max_classes: int = Settings().max_classes
    # Saved classes to use. By default, those in the state folder, if there are any.
    model_path: Path | None = None
    instrument: str | None = None

    def settings(self, unit_mass_otherwise: bool = False) -> Settings:
        return Settings(
            vigilance=Settings().vigilance if self.vigilance is None else self.vigilance,
            learning_rate=self.learning_rate,
            max_classes=self.max_classes,
            unit_mass=unit_mass_otherwise if self.unit_mass is None else self.unit_mass,
        )

    def applied_to(self, model: Model) -> Model:
        if self.vigilance is not None:
            model.settings = replace(model.settings, vigilance=self.vigilance)
        return model


def class_message(particle: Mapping[str, Any], found: Found | None) -> dict[str, Any]:
    message = {"v": VERSION, **{key: particle[key] for key in IDENTITY_KEYS if particle.get(key) is not None}}
    if found is None:
        return message | {"class": None, "name": None, "similarity": None}
    particle_class, similarity = found
    return message | {"class": particle_class.id, "name": particle_class.name, "similarity": round(similarity, 4)}


class LiveModel:
    """The model that learns from the stream, and its files."""

    def __init__(self, choices: Choices, state_dir: Path) -> None:
        self.model: Model | None = None
        self.place = Place()
        self._choices = choices
        self._path = state_dir / "classifier.msgpack"
        self._classes_path = choices.model_path or state_dir / CLASSES_FILE
        self._log = LimitedLog(1)
        self._is_saved = True
        if self._path.exists():
            self._resume()
        if choices.model_path:
            self._take_saved_classes()
        self.tend(self.place.n, self.place.epoch)
        self._check_choices()

    def begin(self, instrument: object) -> None:
        """With no classes, at the resolution that suits the instrument."""
        self.model = Model(self._choices.settings(instrument in UNIT_MASS_INSTRUMENTS))
        log.info("resolution_chosen", resolution=_resolution(self.model), instrument=instrument)

    def classify(self, particle: Mapping[str, Any]) -> Found | None:
        assert self.model is not None
        vector = self.model.vector_of(particle)
        return None if vector is None else self.model.learn(vector)

    def tend(self, n: int | None, epoch: int | None) -> None:
        """Take up classes that a user has saved since, and save the model at this place in the stream."""
        try:
            if self._classes_path.exists():
                self._take_saved_classes()
        except (UserError, OSError) as error:
            self._log.warning("classes_not_taken", error=str(error))
        if self._is_saved and n == self.place.n:
            return
        self.place = self.place._replace(n=n, epoch=epoch)
        try:
            save_model(self._path, self.model or Model(Settings()), self.place)
            self._is_saved = True
        except OSError as error:
            self._is_saved = False
            self._log.warning("model_not_saved", error=str(error))

    def _resume(self) -> None:
        try:
            model, self.place = unpacked_model(read_model_file(self._path), self._path, self._choices.settings())
        except Damaged as error:
            log.error("model_damaged", error=str(error), kept_as=str(set_aside(self._path)))
            return
        if self.place.taken_from is None:
            if not model.classes:
                return  # its resolution is still open
            model.settings = replace(model.settings, vigilance=self._choices.settings().vigilance)
        self.model = self._choices.applied_to(model)

    def _take_saved_classes(self) -> None:
        content = read_model_file(self._classes_path)
        digest = hashlib.sha256(content).hexdigest()
        if digest == self.place.taken_from:
            return
        model, _ = unpacked_model(content, self._classes_path, self._choices.settings())
        self.model = self._choices.applied_to(model)
        self.place = self.place._replace(taken_from=digest)
        self._is_saved = False
        log.info("classes_taken", path=str(self._classes_path), resolution=_resolution(model))

    def _check_choices(self) -> None:
        """Saved classes overrule the flags, but what was learned under other flags is not silently mixed with."""
        if self.model is None or self.place.taken_from is not None:
            return
        count = len(self.model.classes)
        if self._choices.unit_mass not in (None, self.model.settings.unit_mass) or count > self._choices.max_classes:
            raise UserError(
                f"{self._path} has {count} classes at {_resolution(self.model)} resolution;"
                " give flags that fit, or another --state-dir"
            )


def classify_stream(
    choices: Choices,
    state_dir: Path,
    endpoint: str,
    daemon: dict[str, Any],
    allowed_keys: Path | None,
    stop: threading.Event,
    is_wanted: Callable[[Mapping[str, Any]], bool] = lambda _: True,
) -> None:
    """`daemon` has the Subscriber's arguments; its `n` counts only at the first start."""
    notifier = Notifier()
    with ExitStack() as stack:
        stack.enter_context(lock(state_dir / "classifier.lock", "classifier"))
        live = LiveModel(choices, state_dir)
        context = zmq.Context()
        stack.callback(context.term)
        keys = server_keys(context, daemon["secret_key"], allowed_keys) if allowed_keys else None
        socket = bind(context, zmq.PUB, endpoint, keys, sndhwm=100_000, maxmsgsize=4096, linger=2000)
        stack.enter_context(socket)
        if live.place.n is not None:
            daemon = daemon | {"n": live.place.n, "epoch": live.place.epoch}
        subscriber = stack.enter_context(Subscriber(**daemon))
        log.info("classifying", publish=endpoint, classes=len(live.model.classes) if live.model else 0, n=subscriber.n)
        notifier.send("READY=1")
        # A backlog comes in a burst, which those who were listening before a restart should not miss.
        stop.wait(_SUBSCRIBERS_REJOIN_S)
        tended_at = 0.0
        while not stop.is_set():
            notifier.feed_watchdog()
            if time.monotonic() - tended_at > _TEND_EVERY_S:
                tended_at = time.monotonic()
                live.tend(subscriber.n, subscriber.epoch)
            particle = subscriber.receive(_RECEIVE_S)
            if particle is None or not is_wanted(particle):
                continue
            if live.model is None:
                # Only now: the daemon may not have been up, or have taken its preset from this very particle.
                is_open = choices.unit_mass is None and choices.instrument is None
                live.begin(_instrument(subscriber, notifier, stop) if is_open else choices.instrument)
            socket.send_multipart([b"class", wire.encode(class_message(particle, live.classify(particle)))])
        live.tend(subscriber.n, subscriber.epoch)


def _instrument(subscriber: Subscriber, notifier: Notifier, stop: threading.Event) -> object:
    limited = LimitedLog(1)
    while True:
        try:
            return subscriber.ask("status").get("instrument")
        except UserError as error:
            limited.warning("instrument_unknown", error=str(error))
            notifier.feed_watchdog()
            if stop.wait(_RECEIVE_S):
                raise


def _resolution(model: Model) -> str:
    return "unit" if model.settings.unit_mass else "high"
