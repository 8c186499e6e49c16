"""What was in the air: types, the hit rate and plumes."""

from typing import Any

import numpy as np

from spmsd import analysis
from spmsd._support.arrays import Ints
from spmsd.analysis import Campaign
from spmsd.analysis.campaign import SIZE_EDGES_NM
from spmsd.analysis.populations import Steps
from spmsd.web.counts import told_span, type_groups
from spmsd.web.plotting import drawn_plume
from spmsd.web.plumes import plume_facts
from spmsd.web.report.figures import Chart, Section, Table, spectrum_chart, utc_text

_TYPE_SPECTRA = 8
_PLUME_SPECTRA = 4
_SPECTRUM_POINTS = 2400
# Sizes are summed over all times, so they give a hit rate only if nearly all hits come while misses are told.
_MOST_UNTOLD_SHARE = 0.01


def time_axis(steps: Steps) -> dict[str, Any]:
    return {"time": steps.starts.tolist(), "every_s": steps.length_s}


def plume_spans(campaign: Campaign) -> list[dict[str, Any]]:
    return [{"start": plume["start"], "end": plume["end"]} for plume in analysis.plumes(campaign)]


def types(campaign: Campaign) -> Section:
    steps = Steps(campaign)
    order = campaign.settings.types().names
    over_time = type_groups({name: steps.of_type(name) for name in campaign.types}, steps.hits(), order)
    by_size = type_groups(campaign.by_type.sizes, campaign.sizes, order)
    rows = [
        [name, f"{count:,}", f"{count / campaign.types.total():.1%}", _median_size(campaign.by_type.sizes[name])]
        for name, count in campaign.types.most_common()
    ]
    text = "A particle has the type of the first rule that it fits. Strips mark plumes. "
    section = Section("Types and sizes", text)
    stack = time_axis(steps) | {"groups": over_time, "plumes": plume_spans(campaign)}
    section.parts.append(Chart("Types over time", "stack", stack))
    section.parts.append(Table("Types", ["type", "particles", "of the calibrated", "median size"], rows, 3))
    if campaign.sizes.any():
        section.text += (
            f"{campaign.sizes.sum():,} particles have a size. The inlet's transmission is not corrected for."
        )
        section.parts.append(Chart("Sizes", "stackedSizes", {"edges_nm": SIZE_EDGES_NM.tolist(), "groups": by_size}, 3))
    else:
        section.text += "The input gives no sizes."
    for name, count in campaign.types.most_common(_TYPE_SPECTRA):
        title = f"Mean spectrum of {name} ({count:,})"
        summed = campaign.by_type.spectra[name]
        section.parts.append(spectrum_chart(title, summed, campaign.preset, _SPECTRUM_POINTS, 3, 320))
    return section


def _median_size(counts: Ints) -> str:
    """Interpolated within its class, and so given to two digits."""
    if not counts.any():
        return ""
    log_nm = np.interp(counts.sum() / 2, np.append(0, counts.cumsum()), np.log(SIZE_EDGES_NM))
    return f"{float(f'{np.exp(log_nm):.2g}'):,.0f} nm"


def hit_rate(campaign: Campaign) -> list[Section]:
    """Nothing where no misses are known."""
    if not campaign.misses:
        return []
    if silent := sorted(campaign.sources.keys() - campaign.sources_with_misses):
        text = f"No misses are known of {', '.join(silent)}, so these sources have no common hit rate."
        return [Section("Hit rate", f"{text} `spmsd explore` shows it for each.")]
    steps = Steps(campaign)
    misses = steps.sum(lambda time_bin: time_bin.misses)
    told = told_span(misses)
    hits = steps.hits()[told]
    sized = hits.sum() + campaign.misses
    text = f"{hits.sum():,} of {sized:,} sized particles gave a spectrum ({hits.sum() / sized:.1%})."
    by_time = time_axis(steps) | {"time": steps.starts[told].tolist()}
    by_time |= {"hits": hits.tolist(), "misses": misses[told].tolist()}
    section = Section("Hit rate", text, [Chart("By time", "hitRate", by_time, 3)])
    if left_out := campaign.particles - hits.sum():
        section.text += f" The {left_out:,} particles before the first miss or after the last are left out."
    if campaign.miss_sizes.any() and left_out <= _MOST_UNTOLD_SHARE * campaign.particles:
        by_size = {"hits": campaign.sizes.tolist(), "misses": campaign.miss_sizes.tolist()}
        section.parts.append(Chart("By size", "hitRateBySize", by_size | {"edges_nm": SIZE_EDGES_NM.tolist()}, 3))
    return [section]


def plumes(campaign: Campaign) -> Section:
    found = analysis.plumes(campaign)
    if not found:
        return Section("Plumes", "None was found. A plume is a rise above a background of a few hundred particles.")
    header = ["source", "of", "start (UTC)", "end", "particles", "peak", "background", "median size", "exhaust"]
    section = Section("Plumes", "Times at which a kind of particle rose above its running background.")
    section.parts.append(Table("Plumes", header, [_plume_row(plume_facts(plume)) for plume in found]))
    for plume in sorted(found, key=lambda plume: -plume["marked"])[:_PLUME_SPECTRA]:
        title = f"The plume of {utc_text(plume['start'])}"
        drawn = drawn_plume(plume, campaign.preset, None, _SPECTRUM_POINTS)
        section.parts.append(Chart(title, "spectrum", drawn, 4, 320))
        sizes = {"edges_nm": plume["sizes"]["edges_nm"], "groups": [[plume["marker"], plume["sizes"]["counts"]]]}
        section.parts.append(Chart("Its sizes", "stackedSizes", sizes, 2, 320))
    return section


def _plume_row(facts: dict[str, Any]) -> list[str]:
    return [
        facts["source"],
        facts["marker"],
        utc_text(facts["start"]),
        "still passing" if facts["end"] is None else utc_text(facts["end"]),
        f"{facts['marked']:,}",
        f"{facts['peak_fraction']:.0%}",
        f"{facts['background_fraction']:.1%}",
        f"{facts['median_nm']:,.0f} nm" if facts["median_nm"] else "",
        facts["evidence"],
    ]
