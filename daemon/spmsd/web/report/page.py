"""The report, put together and written."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from spmsd import __version__
from spmsd.analysis import Campaign
from spmsd.analysis.peak_table import peaks_with_shares
from spmsd.particle.as_json import to_json
from spmsd.web.plotting import STATIC, plotly_script
from spmsd.web.report import (
    calibration_sections,
    chemistry_sections,
    marker_sections,
    peak_sections,
    population_sections,
)
from spmsd.web.report.figures import Chart, Section, utc_text
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import write_whole

_IMPORT = re.compile(r'^import \{[^}]*\} from "([^"]+)";\n', re.MULTILINE)


@dataclass(frozen=True)
class Origin:
    """Where a report's particles came from."""

    inputs: list[str]
    where: str | None
    provenance: dict[str, Any]
    skipped: list[str]


def sections_of(campaign: Campaign, is_selection: bool) -> list[Section]:
    sides = calibration_sections.measured_sides(campaign)
    if not sides:
        return [calibration_sections.outcome(campaign), *population_sections.hit_rate(campaign)]
    tables = {polarity: table for polarity in sides if (table := peaks_with_shares(campaign, polarity))}
    return [
        calibration_sections.outcome(campaign),
        calibration_sections.mean_spectra(campaign),
        *_particle_sections(campaign, is_selection),
        marker_sections.markers(campaign),
        peak_sections.peak_table(campaign, tables),
        peak_sections.unnamed(campaign, sides),
        calibration_sections.errors(campaign),
        calibration_sections.lines_and_entropy(campaign),
        chemistry_sections.kendrick(campaign, tables),
        chemistry_sections.correlogram_and_noise(campaign, tables),
    ]


def _particle_sections(campaign: Campaign, is_selection: bool) -> list[Section]:
    """None for an instrument that measures gases."""
    if campaign.preset.proton_transfer:
        return []
    sections = [population_sections.types(campaign), *population_sections.hit_rate(campaign)]
    # A plume is a rise among all particles, which a selection does not have.
    if not is_selection:
        sections.append(population_sections.plumes(campaign))
    return [*sections, marker_sections.trace_elements(campaign)]


def write_report(path: Path, campaign: Campaign, origin: Origin) -> None:
    sections = sections_of(campaign, origin.where is not None)
    charts = [[part.kind, part.data] for section in sections for part in section.parts if isinstance(part, Chart)]
    source = Path(__file__).with_name("template.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    page = template.render(
        campaign=campaign,
        period=f"{utc_text(campaign.start)} to {utc_text(campaign.end)} UTC",
        origin=origin,
        version=__version__,
        provenance=json.dumps(origin.provenance, indent=1),
        sections=sections,
        # Inside a script element only "<" can end the data.
        charts=to_json(charts).decode().replace("<", "\\u003c"),
        style=(STATIC / "style.css").read_text("utf-8"),
        plotly=plotly_script().read_text("utf-8"),
        script=_bundled(STATIC / "report" / "app.js", set()),
    )
    try:
        write_whole(path, page.encode(errors="replace"))
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None


def _bundled(module: Path, included: set[Path]) -> str:
    """A module after all that it imports, as one script. Their top-level names must therefore differ."""
    if module in included:
        return ""
    included.add(module)
    text = module.read_text("utf-8")
    imported = [_bundled((module.parent / name).resolve(), included) for name in _IMPORT.findall(text)]
    return "".join(imported) + _IMPORT.sub("", text)
