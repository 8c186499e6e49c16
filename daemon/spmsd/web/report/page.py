"""The report, put together and written."""

import json
from pathlib import Path
from typing import Any

import jinja2

from spmsd import __version__, analysis
from spmsd.analysis import Campaign
from spmsd.chemistry.naming import IonNamer
from spmsd.particle.as_json import to_json
from spmsd.web.plotting import plotly_script
from spmsd.web.report import calibration_sections, chemistry_sections, population_sections
from spmsd.web.report.figures import Figure, Section, utc_text
from spmsd_client._support.errors import UserError
from spmsd_client._support.files import write_whole


def sections_of(campaign: Campaign) -> list[Section]:
    sides = calibration_sections.measured_sides(campaign)
    if not sides:
        return [calibration_sections.outcome(campaign)]
    library = campaign.settings.load_library()
    namer = IonNamer(library)
    tables = {polarity: table for polarity in sides if (table := analysis.peak_table(campaign, polarity))}
    return [
        calibration_sections.outcome(campaign),
        calibration_sections.mean_spectra(campaign, namer),
        calibration_sections.errors(campaign),
        calibration_sections.lines_and_entropy(campaign),
        population_sections.markers(campaign),
        population_sections.sizes(campaign),
        population_sections.plumes(campaign, namer),
        population_sections.trace_elements(campaign, library),
        chemistry_sections.peaks(campaign, tables),
        chemistry_sections.kendrick(campaign, tables),
        chemistry_sections.correlogram_and_noise(campaign, tables),
    ]


def write_report(
    path: Path, campaign: Campaign, inputs: list[str], provenance: dict[str, Any], skipped: list[str]
) -> None:
    sections = sections_of(campaign)
    figures = [part.plotly() for section in sections for part in section.parts if isinstance(part, Figure)]
    template = jinja2.Environment(autoescape=True).from_string(
        Path(__file__).with_name("template.html").read_text("utf-8")
    )
    page = template.render(
        campaign=campaign,
        period=f"{utc_text(campaign.start)} to {utc_text(campaign.end)} UTC",
        inputs=inputs,
        skipped=skipped,
        version=__version__,
        provenance=json.dumps(provenance, indent=1),
        sections=sections,
        # Inside a script element only "<" can end the data.
        figures=to_json(figures).decode().replace("<", "\\u003c"),
        plotly=plotly_script().read_text("utf-8"),
    )
    try:
        write_whole(path, page.encode(errors="replace"))
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
