"""What the history pages ask of the stored particles."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from spmsd.analysis.averages import SpectrumSum
from spmsd.analysis.campaign import SIZE_EDGES_NM
from spmsd.monitor.plume_search import PlumeSearch
from spmsd.selection import SelectionError, parse, quote
from spmsd.selection.doubts import doubts
from spmsd.store.history import shared_history
from spmsd.web.counts import told_span, type_groups
from spmsd.web.explore.chosen import chosen_by, intervals_for, sample_of, time_axis
from spmsd.web.explore.subject import Subject
from spmsd.web.parameters import Query, mz_range, number
from spmsd.web.plotting import drawn_spectra, means_of
from spmsd.web.plumes import plume_facts

SPECTRUM_POINTS = 3000
_MOST_PLUMES = 500
_EDGES_NM = SIZE_EDGES_NM.round(2).tolist()

Answer = dict[str, Any]


def summary(subject: Subject, _: Query) -> Answer:
    stored = shared_history(subject.path).summary()
    rules: dict[str, list[str]] = {name: [] for name in subject.types.names}
    for rule in subject.types.rules:
        rules[rule.name].append(" ".join(rule.where.split()))
    present = list(rules) if subject.retype else stored.types
    names = [name for name in dict.fromkeys([*rules, *present]) if name in present]
    starts = [time for time in (stored.expired_start, stored.start) if time is not None]
    return {
        "title": subject.title,
        "note": subject.note,
        "instrument": subject.instrument,
        "is_live": subject.is_live,
        "particles": stored.particles,
        "start": min(starts, default=None),
        "end": max(starts, default=None) if stored.end is None else stored.end,
        "sources": stored.sources,
        "markers": stored.markers,
        "misses": stored.misses,
        "types": [
            {"name": name, "where": f"type = {quote(name)}", "rule": "\n\n".join(rules.get(name, ()))} for name in names
        ],
        "classes_file": str(subject.classes_file),
        "has_saved_classes": subject.classes_file.is_file(),
    }


def check(_: Subject, query: Query) -> Answer:
    try:
        selection = parse(query.get("where", ""))
    except SelectionError as error:
        return {"mistake": str(error), "doubts": []}
    return {"mistake": None, "doubts": doubts(selection)}


def types(subject: Subject, query: Query) -> Answer:
    """`totals` counts all particles, whatever the selection."""
    chosen = chosen_by(subject, query)
    intervals = intervals_for(subject, query)
    series = chosen.history.series(chosen.filter, intervals.every_s, "type", intervals.origin_s)
    everything = series
    if chosen.filter.where is not None:
        everything = chosen.history.series(
            chosen_by(subject, query, None).filter, intervals.every_s, None, intervals.origin_s
        )
    totals = dict(zip(everything.starts.tolist(), everything.particles.tolist(), strict=True))
    return time_axis(series.starts, intervals) | {
        "totals": [totals.get(start, 0) for start in series.starts.tolist()],
        "particles": series.particles.tolist(),
        "expired": series.expired.tolist(),
        "groups": type_groups(series.counts, series.particles, subject.types.names),
    }


def markers(subject: Subject, query: Query) -> Answer:
    chosen = chosen_by(subject, query)
    intervals = intervals_for(subject, query)
    series = chosen.history.series(chosen.filter, intervals.every_s, "marker", intervals.origin_s)
    groups = [(name, counts.tolist()) for name, counts in series.counts.items()]
    return time_axis(series.starts, intervals) | {"calibrated": series.calibrated.tolist(), "groups": groups}


def sizes(subject: Subject, query: Query) -> Answer:
    chosen = chosen_by(subject, query)
    by_type = chosen.history.sizes(chosen.filter, SIZE_EDGES_NM)
    total = sum(by_type.values(), np.zeros(len(SIZE_EDGES_NM) - 1, np.int64))
    return {"edges_nm": _EDGES_NM, "groups": type_groups(by_type, total, subject.types.names)}


def hit_rate(subject: Subject, query: Query) -> Answer:
    """Empty where no miss is stored, and without `by_size` where none has a size."""
    chosen = chosen_by(subject, query, None)
    intervals = intervals_for(subject, query)
    by_time = chosen.history.hit_rate(chosen.filter, intervals.every_s, intervals.origin_s)
    if by_time is None or not by_time.misses.any():
        return {}
    told = told_span(by_time.misses)
    starts = by_time.starts[told]
    first_s = float(starts[0])
    last_s = float(starts[-1]) + intervals.every_s
    start, end = chosen.filter.times
    while_told = replace(chosen.filter, start=max(start, first_s), end=min(end, last_s))
    by_size = chosen.history.hit_rate_by_size(while_told, SIZE_EDGES_NM)
    counts = {"hits": by_time.hits[told].tolist(), "misses": by_time.misses[told].tolist()}
    answer = {"by_time": time_axis(starts, intervals) | counts}
    if by_size is not None and by_size.misses.any():
        answer["by_size"] = {"edges_nm": _EDGES_NM, "hits": by_size.hits.tolist(), "misses": by_size.misses.tolist()}
    return answer


def spectra(subject: Subject, query: Query) -> Answer:
    """The mean spectra of the selection as `first`, and of the one in `versus` as `second`."""
    keys = {"first": "where", "second": "versus"} if query.get("versus") else {"first": "where"}
    means = []
    counts = []
    for key in keys.values():
        table, particles = sample_of(chosen_by(subject, query, key))
        summed = SpectrumSum()
        summed.add(table, table.peaks["mz"])
        means.append(means_of(summed, subject.preset))
        counts.append({"particles": particles, "sampled": len(table)})
    drawn = drawn_spectra(means, mz_range(query, subject.preset), SPECTRUM_POINTS)
    return {"range": drawn[0]["range"]} | {key: drawn[place] | counts[place] for place, key in enumerate(keys)}


def plumes(subject: Subject, query: Query) -> Answer:
    """Those that reach into the time range, the latest first."""
    chosen = chosen_by(subject, query, None)
    start, end = chosen.filter.times
    if subject.plume_settings is None:
        found = list(map(plume_facts, chosen.history.plumes(chosen.filter.start, chosen.filter.end)))
    else:
        found = _plumes_in_files(subject)
    own = [plume for plume in found if chosen.filter.source in (None, plume["source"])]
    inside = [plume for plume in own if plume["start"] < end and (plume["end"] or np.inf) > start]
    return {"plumes": sorted(inside, key=lambda plume: -plume["start"])[:_MOST_PLUMES]}


@lru_cache(maxsize=1)
def _plumes_in_files(subject: Subject) -> list[dict[str, Any]]:
    assert subject.plume_settings is not None
    everything = chosen_by(subject, {})
    search = PlumeSearch(subject.plume_settings)
    found: dict[tuple[str, str], dict[str, Any]] = {}
    for table in everything.history.tables(everything.filter):
        found |= {(plume["source"], plume["id"]): plume_facts(plume) for plume in search.add(table)}
    found |= {(plume["source"], plume["id"]): plume_facts(plume) for plume in search.passing()}
    return list(found.values())


def particle(subject: Subject, query: Query) -> Answer:
    """The chosen particle with the number `index`, or the nearest that there is, as it is stored."""
    chosen = chosen_by(subject, query)
    particles = chosen.history.count(chosen.filter)
    index = max(min(int(number(query, "index") or 0), particles - 1), 0)
    stored = chosen.history.particle_at(chosen.filter, index)
    return {"particles": particles, "index": index, "stored": stored and (stored.message, stored.raw)}
