"""The daemon's status and particles, drawn for a terminal. Every text is a Text, so no sender's name is markup."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from spmsd_client._support.text import printable
from spmsd_client.wire import POLARITIES

_STATUS_STYLES = {"calibrated": "green", "ambiguous": "yellow", "failed": "red", "empty": "dim"}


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
    counters, faults = status["counters"], [alert for alert in status["alerts"] if alert["name"] != "ship_plume"]
    state = (
        ("needs attention", "bold red")
        if faults
        else ("healthy", "bold green")
        if status["ready"]
        else ("starting or stopping", "bold yellow")
    )
    head = Text.assemble(f"spmsd {status['version']}, {status['instrument']}, method {status['method']}: ", state)
    tally = f"{status['particles_per_s']:.1f}/s, " + ", ".join(
        f"{counters[key]:,} {key.replace('_', ' ')}"
        for key in counters
        if key in ("published", "lost", "rejected") or (counters[key] and key != "received")
    )
    lines: list[RenderableType] = [head, *([text(status["note"], "yellow")] if status["note"] else []), text(tally)]
    lines += [
        text(f"No sender at {endpoint}", "yellow") for endpoint, connected in status["inputs"].items() if not connected
    ]
    for alert in status["alerts"]:
        lines.append(
            text(
                f"{alert['name']} {alert['source']}: {alert['message']}",
                "magenta" if alert["name"] == "ship_plume" else "red",
            )
        )
    rows = [
        (
            name,
            polarity,
            _figure(side["calibrated_share"], "{:.1%}"),
            _figure(side["shift_ppm"], "{:+,.0f}"),
            _figure(side["drift_ppm"], "{:+,.0f}"),
        )
        for name, source in status["sources"].items()
        for polarity in POLARITIES
        if (side := source[polarity])["shift_ppm"] is not None
    ]
    if rows:
        lines += [Text(), table(("source", "", "calibrated", "shift (ppm)", "drift (ppm)"), rows)]
    return Group(*lines)


def fractions_view(counts: Mapping[str, Any]) -> Text:
    leading = sorted(((share, name) for name, share in counts["fractions"].items() if share), reverse=True)[:12]
    shares = "  ".join(f"{name} {share:.0%}" if share >= 0.1 else f"{name} {share:.1%}" for share, name in leading)
    return text(f"Last {counts['window']} s of particle time, {counts['calibrated']:,} calibrated:  {shares}")


def axes_view(status: Mapping[str, Any]) -> RenderableType:
    """The same axis in the three forms that acquisition software asks for."""
    lines: list[RenderableType] = []
    for name, source in status["sources"].items():
        if axes := {polarity: source[polarity]["axis"] for polarity in POLARITIES if source[polarity]["axis"]}:
            forms = {
                "m/z = ((t - t0) / k)^2": {"t0": lambda t0, k: t0, "k": lambda t0, k: k},
                "m/z = A (i - B)^2, i from 1": {"A": lambda t0, k: k**-2, "B": lambda t0, k: t0 + 1},
                "m/z = (slope i + intercept)^2": {"slope": lambda t0, k: 1 / k, "intercept": lambda t0, k: -t0 / k},
            }
            rows = [
                (form if place == 0 else "", term, *(f"{value(**axis):.8g}" for axis in axes.values()))  # type: ignore[no-untyped-call]
                for form, terms in forms.items()
                for place, (term, value) in enumerate(terms.items())
            ]
            lines += [text(f"The coarse axis of {name} now", "bold"), table(("form", "", *axes), rows)]
    return Group(*lines) if lines else text("No axis has been learned yet.")


def particle_cells(particle: Mapping[str, Any]) -> list[Text]:
    size = f"{particle['size_nm']:.0f} nm" if particle.get("size_nm") else ""
    return [
        text(particle["n"]),
        text(_clock(particle["time"])),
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


def _clock(unix_s: float) -> str:
    try:
        return f"{datetime.fromtimestamp(unix_s):%H:%M:%S}"
    except (ValueError, OverflowError, OSError):
        return "?"


def _figure(value: float | None, form: str) -> str:
    return "learning" if value is None else form.format(value)
