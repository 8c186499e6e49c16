"""`spmsd classify` on files: each particle's ART-2a class."""

import csv
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from spmsd.particle.batches import Results
from spmsd.selection.classes import settings_for, vectors_of
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import replacing
from spmsd_client._support.text import spreadsheet_text
from spmsd_client.art2a import Found, Model, ParticleClass
from spmsd_client.class_file import load_model
from spmsd_client.classifier import IDENTITY_KEYS, Choices, class_message

MAX_PARTICLES = 500_000
_NO_CLASS = -1
_CSV_COLUMNS = ("source", "run", "seq", "time", "class", "name", "similarity")

# A particle's IDENTITY_KEYS, and its class.
_Row = tuple[dict[str, Any], Found | None]


class Classified(NamedTuple):
    model: Model
    classes: list[ParticleClass]  # those that have members among these particles, the largest first
    unclassified: int


def classify_batches(
    batches: Iterable[Results], choices: Choices, instrument: str, passes: int, out: Path | None
) -> Classified:
    """Find the classes, or use the saved ones that `choices` names. `out` gets each particle's class."""
    if choices.model_path is None:
        model, rows = _fitted(batches, choices, instrument, passes)
    else:
        model = choices.applied_to(load_model(choices.model_path))
        rows = _assigned(batches, model)
    members: Counter[int] = Counter()
    with _message_writer(out) as write:
        for identity, found in rows:
            members[found[0].id if found else _NO_CLASS] += 1
            write(class_message(identity, found))
    unclassified = members.pop(_NO_CLASS, 0)
    listed = {one.id: one for one in model.listed()}
    classes = [msgspec.structs.replace(listed[number], members=count) for number, count in members.most_common()]
    return Classified(model, classes, unclassified)


def _fitted(batches: Iterable[Results], choices: Choices, instrument: str, passes: int) -> tuple[Model, Iterable[_Row]]:
    remaining = (batch for batch in batches if len(batch))
    first = next(remaining, Results([]))
    model = Model(choices.settings(settings_for(instrument, first.table).unit_mass))
    identities: list[dict[str, Any]] = []
    vectors = []
    for batch in itertools.chain([first], remaining):
        if len(identities) + len(batch) > MAX_PARTICLES:
            raise UserError(
                f"classes are found in up to {MAX_PARTICLES:,} particles;"
                " find them in a part, with --save-model, and apply them to all with --model"
            )
        identities += _identities(batch)
        vectors += vectors_of(batch.table, model.settings.unit_mass)
    found = iter(model.fit([vector for vector in vectors if vector], passes))
    return model, zip(identities, (next(found) if vector else None for vector in vectors), strict=True)


def _assigned(batches: Iterable[Results], model: Model) -> Iterator[_Row]:
    for batch in batches:
        for identity, vector in zip(_identities(batch), vectors_of(batch.table, model.settings.unit_mass), strict=True):
            yield identity, model.assign(vector) if vector else None


def _identities(batch: Results) -> list[dict[str, Any]]:
    return [{key: getattr(particle, key) for key in IDENTITY_KEYS} for particle in batch.particles]


@contextmanager
def _message_writer(path: Path | None) -> Iterator[Callable[[dict[str, Any]], object]]:
    if path is None:
        yield lambda _: None
        return
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".jsonl":
            yield lambda message: file.write(msgspec.json.encode(message).decode() + "\n")
        else:
            writer = csv.writer(file)
            writer.writerow(_CSV_COLUMNS)
            yield lambda message: writer.writerow(_cell(message[key]) for key in _CSV_COLUMNS)


def _cell(value: object) -> object:
    return spreadsheet_text(value) if isinstance(value, str) else value
