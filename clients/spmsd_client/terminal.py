"""The daemon's status and particles, drawn for a terminal. Every text is a Text, so no sender's name is markup."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from spmsd_client._support.text import printable
from spmsd_client._support.times import age_text, date_text
from spmsd_client.wire import POLARITIES

_STATUS_STYLES = {"calibrated": "green", "ambiguous": "yellow", "failed": "red", "empty": "dim"}
_MOST_SHARES = 12
_STALE_S = 300
# The same axis in the three forms that acquisition software asks for.
_AXIS_FORMS: dict[str, dict[str, Callable[[float, float], float]]] = {
    "m/z = ((t - t0) / k)^2": {"t0": lambda t0, k: t0, "k": lambda t0, k: k},
    "m/z = A (i - B)^2, i from 1": {"A": lambda t0, k: k**-2, "B": lambda t0, k: t0 + 1},
    "m/z = (slope i + intercept)^2": {"slope": lambda t0, k: 1 / k, "intercept": lambda t0, k: -t0 / k},
}


def text(content: object, style: str = "") -> Text:
    return Text(printable(str(content)), style)


def table(header: Iterable[str], rows: Iterable[Iterable[object]], wrap: bool = True) -> Table:
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        made.add_column(text(title), no_wrap=not wrap, overflow="fold" if wrap else "ellipsis")
    for row in rows:
        made.add_row(*(cell if isinstance(cell, Text) else text(cell) for cell in row))
    return made


def status_view(status: Mapping[str, Any]) -> RenderableType:
    """The daemon may be an older one, so newer keys are optional."""
    title = f"spmsd {status['version']}, {status['instrument']}, method {status['method']}: "
    lines: list[RenderableType] = [Text.assemble(title, _state(status))]
    if status["note"]:
        lines.append(text(status["note"], "yellow"))
    lines.append(text(_tally(status)))
    lines += [_source_line(name, source) for name, source in status["sources"].items()]
    lines += [text(warning, "yellow") for warning in _warnings(status)]
    for alert in status["alerts"]:
        heading = f"{alert['name']} {alert['source']}".strip()
        lines.append(text(f"{heading}: {alert['message']}", "magenta" if _is_plume(alert) else "red"))
    if rows := list(_calibration_rows(status)):
        lines += [Text(), table(("source", "", "calibrated", "shift (ppm)", "drift (ppm)"), rows)]
    return Group(*lines)


def fractions_view(counts: Mapping[str, Any]) -> RenderableType:
    lines = [text(f"Last {counts['window']} s of particle time, {counts['calibrated']:,} calibrated")]
    for title, key in (("Types:  ", "type_fractions"), ("Markers:", "fractions")):
        leading = sorted(((share, name) for name, share in counts.get(key, {}).items() if share), reverse=True)
        if leading:
            lines.append(
                text("  ".join([title, *(f"{name} {_percent(share)}" for share, name in leading[:_MOST_SHARES])]))
            )
    return Group(*lines)


def axes_view(status: Mapping[str, Any]) -> RenderableType:
    lines: list[RenderableType] = []
    for name, source in status["sources"].items():
        if axes := {polarity: source[polarity]["axis"] for polarity in POLARITIES if source[polarity]["axis"]}:
            rows = [
                (form if place == 0 else "", term, *(f"{value(axis['t0'], axis['k']):.8g}" for axis in axes.values()))
                for form, terms in _AXIS_FORMS.items()
                for place, (term, value) in enumerate(terms.items())
            ]
            lines += [text(f"The coarse axis of {name} now", "bold"), table(("form", "", *axes), rows)]
    return Group(*lines) if lines else text("No axis has been learned yet.")


def _state(status: Mapping[str, Any]) -> tuple[str, str]:
    if status.get("unhealthy_cause") or not all(map(_is_plume, status["alerts"])):
        return "needs attention", "bold red"
    if not status["ready"]:
        return "starting or stopping", "bold yellow"
    return ("healthy", "bold green") if status["sources"] else ("waiting for particles", "bold yellow")


def _is_plume(alert: Mapping[str, Any]) -> bool:
    return bool(alert["name"].endswith("_plume"))


def _tally(status: Mapping[str, Any]) -> str:
    counts = [
        f"{count:,} {key.replace('_', ' ')}"
        for key, count in status["counters"].items()
        if key in ("published", "lost", "rejected") or (count and key != "received")
    ]
    return ", ".join([f"{status['particles_per_s']:.1f}/s", *counts])


def _source_line(name: str, source: Mapping[str, Any]) -> Text:
    last_time = source.get("last_particle_time", source["time"])
    if last_time is None:
        return text(f"{name}: no particle yet", "yellow")
    age_s = source.get("last_particle_age_s", time.time() - last_time)
    facts = [f"last particle {date_text(last_time)} ({age_text(age_s)})"]
    if source.get("hit_rate") is not None:
        facts.append(f"hit rate {_percent(source['hit_rate'])}")
    if source.get("old_particles"):
        facts.append(f"{source['old_particles']:,} older particles came after newer ones")
    return text(f"{name}: {', '.join(facts)}", "yellow" if abs(age_s) > _STALE_S else "")


def _warnings(status: Mapping[str, Any]) -> Iterator[str]:
    for key in ("unready_cause", "unhealthy_cause"):
        if cause := status.get(key):
            yield cause[:1].upper() + cause[1:]
    yield from (f"No sender at {endpoint}" for endpoint, connected in status["inputs"].items() if not connected)
    yield from status.get("cautions", ())
    for address in status.get("notify", ()):
        if address["fault"]:
            yield f"Messages for {address['address']} are not sent: {address['fault']} ({address['waiting']} waiting)"


def _calibration_rows(status: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    for name, source in status["sources"].items():
        for polarity in POLARITIES:
            side = source[polarity]
            if side["shift_ppm"] is not None:
                shifts = (_figure(side[key], "{:+,.0f}") for key in ("shift_ppm", "drift_ppm"))
                yield name, polarity, _figure(side["calibrated_share"], "{:.1%}"), *shifts


def particle_cells(particle: Mapping[str, Any]) -> list[Text]:
    size = f"{particle['size_nm']:.0f} nm" if particle.get("size_nm") else ""
    return [
        text(particle["n"]),
        text(date_text(particle["time"], "%H:%M:%S")),
        text(size),
        *(_spectrum_cell(particle.get(p)) for p in POLARITIES),
    ]


def _spectrum_cell(spectrum: Mapping[str, Any] | None) -> Text:
    if spectrum is None:
        return text("")
    if spectrum["status"] != "calibrated":
        return text(spectrum["status"], _STATUS_STYLES[spectrum["status"]])
    largest = sorted(
        zip(spectrum["area"], spectrum["mz"], (ion or "" for ion in spectrum["ion"]), strict=True), reverse=True
    )
    named = [peak for peak in largest if peak[2] and "[" not in peak[2]] or largest
    return text("  ".join(f"{ion} {mz:.2f}" for _, mz, ion in named[:3]), _STATUS_STYLES["calibrated"])


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{share:.1%}"


def _figure(value: float | None, form: str) -> str:
    return "learning" if value is None else form.format(value)
