"""False peaks: the ringing and the hump that follow a large one, and what the other polarity's detector induces.

Each is given an area of 0.
"""

from typing import Any

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.spectra import parameters as par
from spmsd.spectra.parameters import BLOCK


@inner
def drop_swings_and_humps(
    found: Array, signal: Array, noise: Floats, baseline: Floats, bottom: float, fwhm: Floats
) -> None:
    for peak in found:
        block = peak.top // BLOCK
        if peak.saturated:
            continue
        if _is_hump(peak, noise[block], fwhm[block]) or _is_swing(peak, signal, noise[block], bottom - baseline[block]):
            peak.area = 0.0


@inner
def _is_hump(peak: Any, noise: float, fwhm: float) -> bool:
    is_flat = peak.pedestal > 0 and peak.height < max(par.THRESHOLD_SD * noise, par.HUMP_RIPPLE * peak.pedestal)
    is_broad = peak.width > par.HUMP_FWHM * fwhm and peak.height + peak.pedestal < peak.highest_hump
    return bool(is_flat or is_broad)


@inner
def _is_swing(peak: Any, signal: Array, noise: float, bottom: float) -> bool:
    """Ions only add to a trace. A peak with troughs about as deep on both sides is an oscillation."""
    reach = int(par.TROUGH_REACH_WIDTHS * peak.width) + 2
    before = after = peak.pedestal
    for i in range(max(peak.top - reach, 0), peak.top):
        before = min(before, signal[i])
    for i in range(peak.top, min(peak.top + reach, len(signal))):
        after = min(after, signal[i])
    trough = max(before, after)
    depth = peak.pedestal - trough
    is_cut_off = trough < par.CUT_OFF_SHARE * bottom
    least_height = (par.ION_PER_CUT_OFF_TROUGH if is_cut_off else par.ION_PER_TROUGH) * depth
    return bool(depth > par.TROUGH_SD * noise and peak.height < least_height)


@inner
def drop_echoes(found: Array, fwhm: Floats, samples_per_th: Floats, parts_whole_masses: bool) -> None:
    """Small peaks right behind a clipped one, or behind any where ions of one whole mass cannot be parted."""
    loud = -1
    for i in range(len(found)):
        peak = found[i]
        block = peak.top // BLOCK
        if loud >= 0 and not peak.saturated:
            ratio = par.ECHO_RATIO if parts_whole_masses else par.UNPARTED_ECHO_RATIO
            reach = max(par.ECHO_REACH_TH * samples_per_th[block], par.ECHO_REACH_FWHM * fwhm[block])
            if not found[loud].saturated:
                reach = par.ONE_ION_TH * samples_per_th[block]
            if peak.height < ratio * found[loud].height and peak.x - found[loud].x < reach + 0.5 * found[loud].width:
                peak.area = 0.0
        if peak.saturated or (peak.area > 0 and not parts_whole_masses):
            loud = i


@inner
def drop_combs(found: Array, samples_per_th: Floats) -> None:
    """Evenly spaced peaks, closer than ions can be. A tooth that towers over its neighbours is kept."""
    first = 0
    while first + par.COMB_TEETH <= len(found):
        last = _end_of_comb(found, first, par.WIDEST_TOOTH_TH * samples_per_th[found[first].top // BLOCK])
        if last - first + 1 >= par.COMB_TEETH:
            for i in range(first, last + 1):
                before = found[i - 1 if i > first else i + 1].height
                after = found[i + 1 if i < last else i - 1].height
                if found[i].height < par.TOWERING_RATIO * max(before, after) and not found[i].saturated:
                    found[i].area = 0.0
        first = last


@inner
def _end_of_comb(found: Array, first: int, widest_spacing: float) -> int:
    last = first + 1
    spacing = found[last].x - found[first].x
    if spacing >= widest_spacing:
        return last
    while last + 1 < len(found) and abs(found[last + 1].x - found[last].x - spacing) < par.EVEN_SPACING * spacing:
        last += 1
        spacing = (found[last].x - found[first].x) / (last - first)
    return last
