"""What the peaks are: those with a name, and those that recur without one."""

import json

from spmsd.analysis import Campaign
from spmsd.analysis.named_peaks import Shares
from spmsd.analysis.peak_table import FittedPeak
from spmsd.analysis.unnamed import UnnamedPeak, unnamed_peaks
from spmsd.chemistry.candidates import Candidate, plain_formula
from spmsd.web.report.figures import WORDS, Listing, Section, Table, area_text

# Other formulas are shown if they are within this of the best, in log likelihood.
_RIVAL_NATS = 5.0
_MOST_LISTED_ARTEFACTS = 20


def peak_table(campaign: Campaign, tables: dict[str, list[tuple[FittedPeak, Shares]]]) -> Section:
    text = (
        "From a Gaussian fit with widths tied to m/z. The names are those that the particles gave, each with its share "
        "of the peak's area. The other formulas merely fit the mass and the isotope pattern"
    )
    text += ", and the nitrogen rule." if campaign.preset.proton_transfer else "."
    header = ["m/z", "mean area", "FWHM", "the particles' names", "other formulas that fit"]
    section = Section("Peak table", text)
    for polarity, table in tables.items():
        rows = [_peak_row(peak, shares) for peak, shares in sorted(table, key=lambda row: -row[0].area)]
        section.parts.append(Table(f"The largest {WORDS[polarity]} peaks", header, rows))
    return section


def _peak_row(peak: FittedPeak, shares: Shares) -> list[str]:
    given = [
        f"{candidate.ion} ({shares[candidate.ion]:.0%}, {candidate.error_ppm:+.0f} ppm)"
        for candidate in peak.candidates
        if candidate.ion in shares
    ]
    least_score = max((candidate.score for candidate in peak.candidates), default=0) - _RIVAL_NATS
    rivals = [own for own in peak.candidates if own.ion not in shares and own.score > least_score]
    names = ", ".join(given) or "none"
    return [f"{peak.mz:.4f}", area_text(peak.area), f"{peak.fwhm_th:.3f}", names, _formulas(rivals)]


def _formulas(candidates: list[Candidate]) -> str:
    return ", ".join(f"{candidate.ion} ({candidate.error_ppm:+.0f} ppm)" for candidate in candidates)


def unnamed(campaign: Campaign, sides: list[str]) -> Section:
    title = "Recurring peaks without a name"
    found = {polarity: peaks for polarity in sides if (peaks := unnamed_peaks(campaign, polarity))}
    if not found:
        return Section(title, "No peak without a name recurs often enough to stand above the stray ones.")
    text = (
        "These peaks stand at one m/z in many spectra, and the particles mostly gave them no name. The candidates are "
        "guesses from the mass, and from the isotopes and elements in the same particles. One marked * is in the "
        "library already, and was not sure enough in single particles."
    )
    section = Section(title, text)
    header = ["m/z", "spectra", "share", "area where seen", "candidates"]
    for polarity, peaks in found.items():
        if rows := [_unnamed_row(campaign, peak) for peak in peaks if peak.candidates]:
            section.parts.append(Table(f"{WORDS[polarity].capitalize()} peaks", header, rows))
        section.text += _artefacts(polarity, peaks)
    if lines := library_lines(campaign, [peak for peaks in found.values() for peak in peaks]):
        section.parts.append(Listing("Lines for a library file", lines))
    return section


def _unnamed_row(campaign: Campaign, peak: UnnamedPeak) -> list[str]:
    marked = [own._replace(ion=f"{own.ion}*") if own.ion in campaign.library_lines else own for own in peak.candidates]
    guesses = _formulas(marked)
    if peak.behind_mz is not None:
        guesses += f"; or an echo of {peak.behind_mz:.1f}"
    return [f"{peak.mz:.4f}", f"{peak.spectra:,}", f"{peak.share:.1%}", area_text(peak.area), guesses]


def _artefacts(polarity: str, peaks: list[UnnamedPeak]) -> str:
    """Sentences on the peaks that are probably no ions."""
    unfit = [peak for peak in peaks if not peak.candidates]
    kinds = {
        "fit no formula and follow a far larger peak, as echoes do": [own for own in unfit if own.behind_mz],
        "fit no formula": [own for own in unfit if not own.behind_mz],
    }
    text = ""
    for verdict, own in kinds.items():
        frequent = sorted(own, key=lambda peak: -peak.spectra)[:_MOST_LISTED_ARTEFACTS]
        if masses := ", ".join(f"{mz:.2f}" for mz in sorted(peak.mz for peak in frequent)):
            text += f"\nThese {WORDS[polarity]} peaks {verdict}: m/z {masses}."
    return text


def library_lines(campaign: Campaign, peaks: list[UnnamedPeak]) -> str:
    """A library file with each peak's best candidate, where that is not in the library yet."""
    new: dict[str, list[UnnamedPeak]] = {}
    for peak in peaks:
        if peak.candidates and peak.candidates[0].ion not in campaign.library_lines:
            new.setdefault(plain_formula(peak.candidates[0].ion), []).append(peak)
    if not new:
        return ""
    lines = [
        "# Keep only the ions that you believe, as a false one takes the name of a true one. An ion with a close rival",
        "# has a # before it. Save this as a file, and name it under `library` in the configuration.",
        "[[family]]",
        'name = "recurring peaks"',
        f"occurrence = {max(peak.share for own in new.values() for peak in own):.2g}",
        "common = [",
    ]
    for ion, own in new.items():
        doubt = "" if any(peak.is_clear for peak in own) else "# "
        lines.append(f"    {doubt}{json.dumps(ion)},  # m/z {', '.join(f'{peak.mz:.3f}' for peak in own)}")
    return "\n".join([*lines, "]"])
