"""ART-2a classes for the pages.

A request brings a recipe: which particles to sort, or none for the saved classes, and the names and merges since.
Following it gives the same classes each time, so nothing is kept for a page, and nothing changes until it saves.
"""

import copy
import hashlib
from functools import lru_cache
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from spmsd._support.arrays import Ints
from spmsd.analysis.averages import SpectrumSum
from spmsd.analysis.campaign import SIZE_EDGES_NM, size_counts
from spmsd.particle import ParticleTable
from spmsd.selection.classes import class_ids, find_classes, settings_for
from spmsd.web.explore.answers import SPECTRUM_POINTS, Answer
from spmsd.web.explore.chosen import Chosen, chosen_by, intervals_for, sample_of, time_axis
from spmsd.web.explore.subject import Subject
from spmsd.web.parameters import Query, mz_range, number
from spmsd.web.plotting import drawn_sum
from spmsd_client._support.errors import UserError
from spmsd_client.art2a import MAX_NAME_CHARACTERS, Model
from spmsd_client.class_file import load_model, packed_model, save_model

_FITTED_PARTICLES = 4000
_DRAWN_CLASSES = 10


class _Fit(Struct, frozen=True, forbid_unknown_fields=True):
    start: float
    end: float
    source: str = ""
    where: str = ""
    vigilance: Annotated[float, Meta(ge=0.01, le=1)] = 0.7
    resolution: Literal["high", "unit"] | None = None


class _Edit(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A new name for one class, or a merge of several."""

    ids: Annotated[tuple[int, ...], Meta(min_length=1)]
    name: str | None = None


class _Recipe(Struct, frozen=True, forbid_unknown_fields=True):
    edits: tuple[_Edit, ...] = ()
    fit: _Fit | None = None
    # A digest of what the classes came from. Edits name classes by number, and fit no others.
    origin: str | None = None


def classes(subject: Subject, query: Query) -> Answer:
    """The recipe's classes among the chosen particles, and the one in `class` or else the largest in detail."""
    recipe, model = _followed(subject, query)
    table, particles = sample_of(chosen_by(subject, query))
    ids = class_ids(model, table)
    listed: list[Answer] = [
        {"id": own.id, "name": own.name, "sampled": int((ids == own.id).sum())} for own in model.listed()
    ]
    listed.sort(key=lambda own: -own["sampled"])
    wanted = number(query, "class")
    shown = next((own for own in listed if own["id"] == wanted), listed[0])
    summed = SpectrumSum()
    summed.add(table, table.peaks["mz"], ids == shown["id"])
    size_nm = table.particles["size_nm"]
    drawn_ids = list(dict.fromkeys([*(own["id"] for own in listed[:_DRAWN_CLASSES]), shown["id"]]))
    return {
        "recipe": msgspec.to_builtins(recipe),
        "classes": listed,
        "particles": particles,
        "sampled": len(table),
        "without_class": int((ids < 0).sum()),
        "vigilance": model.settings.vigilance,
        "unit_mass": model.settings.unit_mass,
        "longest_name": MAX_NAME_CHARACTERS,
        "chosen": shown | drawn_sum(summed, subject.preset, mz_range(query, subject.preset), SPECTRUM_POINTS),
        "sizes": {
            "edges_nm": SIZE_EDGES_NM.round(2).tolist(),
            "chosen": size_counts(size_nm[ids == shown["id"]]).tolist(),
            "all": size_counts(size_nm).tolist(),
        },
        "series": _series(subject, query, table, ids, drawn_ids, particles / max(len(table), 1)),
    }


def save(subject: Subject, query: Query) -> Answer:
    _, model = _followed(subject, query)
    try:
        save_model(subject.classes_file, model)
    except OSError as error:
        raise UserError(f"cannot write {subject.classes_file}: {error.strerror}; use Download instead") from None
    return {"path": str(subject.classes_file)}


def as_file(subject: Subject, query: Query) -> bytes:
    _, model = _followed(subject, query)
    return packed_model(model)


def _series(
    subject: Subject, query: Query, table: ParticleTable, ids: Ints, drawn_ids: list[int], weight: float
) -> dict[str, Any]:
    """Counts over time of some classes, and under None of the rest. Each sampled particle stands for `weight`."""
    intervals = intervals_for(subject, query)
    numbers = (table.particles["time"] - intervals.origin_s) // intervals.every_s
    steps, step_of_row = np.unique(numbers, return_inverse=True)
    members: dict[int | None, Any] = {own: ids == own for own in drawn_ids}
    members[None] = ~np.isin(ids, drawn_ids)
    groups = [
        (own, (weight * np.bincount(step_of_row[rows], minlength=len(steps))).round().tolist())
        for own, rows in members.items()
        if rows.any()
    ]
    return time_axis(intervals.origin_s + steps * intervals.every_s, intervals) | {"groups": groups}


def _followed(subject: Subject, query: Query) -> tuple[_Recipe, Model]:
    try:
        recipe = msgspec.json.decode(query.get("classes", ""), type=_Recipe)
    except (msgspec.DecodeError, RecursionError) as error:
        raise UserError(f"The classes in this address cannot be read ({error}). Find them anew.") from None
    origin, model = _found(subject, recipe.fit) if recipe.fit else _saved(subject)
    if recipe.edits and recipe.origin != origin:
        changed = "The particles that these classes came from" if recipe.fit else "The saved classes"
        raise UserError(f"{changed} have changed, so the names and merges no longer fit. Start anew.")
    if not model.listed():
        raise UserError("None of these particles has a calibrated spectrum, so there are no classes.")
    for edit in recipe.edits:
        if edit.name is None:
            model.merge(edit.ids)
        else:
            model.rename(edit.ids[0], edit.name)
    return msgspec.structs.replace(recipe, origin=origin), model


def _saved(subject: Subject) -> tuple[str, Model]:
    try:
        return _digest(subject.classes_file.read_bytes()), load_model(subject.classes_file)
    except OSError as error:
        raise UserError(f"cannot read {subject.classes_file}: {error.strerror}") from None


def _found(subject: Subject, fit: _Fit) -> tuple[str, Model]:
    chosen = chosen_by(subject, {key: str(getattr(fit, key)) for key in ("start", "end", "source", "where")})
    origin, model = _fitted(chosen, fit, chosen.history.count(chosen.filter))
    return origin, copy.deepcopy(model)


@lru_cache(maxsize=2)
def _fitted(chosen: Chosen, fit: _Fit, _particles: int) -> tuple[str, Model]:
    table = chosen.history.sample(chosen.filter, _FITTED_PARTICLES)
    settings = msgspec.structs.replace(settings_for(chosen.subject.instrument, table), vigilance=fit.vigilance)
    if fit.resolution:
        settings = msgspec.structs.replace(settings, unit_mass=fit.resolution == "unit")
    return _digest(table.particles["time"].tobytes() + table.peaks["mz"].tobytes()), find_classes(table, settings)


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=6).hexdigest()
