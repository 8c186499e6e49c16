"""Ringing: the false peaks that follow a large one, or that the other polarity's detector induces."""

from spmsd._support.arrays import Array, Floats
from spmsd._support.compiled import inner
from spmsd.spectra.parameters import BLOCK

_COMB_TEETH = 4
_WIDEST_TOOTH_TH = 0.62
_ECHO_REACH_TH = 0.65
_ECHO_RATIO = 0.15


@inner
def drop_ringing(
    found: Array, signal: Array, noise: Floats, baseline: Floats, bottom: float, fwhm: Floats, samples_per_th: Floats
) -> None:
    """Give each peak that is ringing an area of 0."""
    loud = -1
    for i in range(len(found)):
        peak, block = found[i], found[i].top // BLOCK
        if peak.saturated:
            loud = i
        elif _swings_below(peak.height, signal, peak.top, peak.width, noise[block], bottom - baseline[block]):
            peak.area = 0.0
        elif loud >= 0 and peak.height < _ECHO_RATIO * found[loud].height:
            reach = max(_ECHO_REACH_TH * samples_per_th[block], 2.0 * fwhm[block]) + 0.5 * found[loud].width
            if peak.x - found[loud].x < reach:
                peak.area = 0.0
    _drop_combs(found, samples_per_th)


@inner
def _swings_below(height: float, signal: Array, top: int, width: float, noise: float, bottom: float) -> bool:
    """Ions only add to a trace. A peak with troughs about as deep on both sides is an oscillation."""
    reach = int(2.5 * width) + 2
    before = after = 0.0
    for i in range(max(top - reach, 0), top):
        before = min(before, signal[i])
    for i in range(top, min(top + reach, len(signal))):
        after = min(after, signal[i])
    trough = max(before, after)
    # A trough that the digitiser cut off was deeper.
    return bool(-trough > 2.5 * noise and height < (-5.0 if trough < 0.9 * bottom else -2.5) * trough)


@inner
def _drop_combs(found: Array, samples_per_th: Floats) -> None:
    """Evenly spaced peaks, closer than ions can be. A tooth that towers over its neighbours is kept."""
    first = 0
    while first + _COMB_TEETH <= len(found):
        spacing, last = found[first + 1].x - found[first].x, first + 1
        if spacing < _WIDEST_TOOTH_TH * samples_per_th[found[first].top // BLOCK]:
            while last + 1 < len(found) and abs(found[last + 1].x - found[last].x - spacing) < 0.35 * spacing:
                last += 1
                spacing = (found[last].x - found[first].x) / (last - first)
        if last - first + 1 >= _COMB_TEETH:
            for i in range(first, last + 1):
                before = found[i - 1 if i > first else i + 1].height
                after = found[i + 1 if i < last else i - 1].height
                if found[i].height < 2.0 * max(before, after) and not found[i].saturated:
                    found[i].area = 0.0
        first = last
