"""Made-up spectra whose ions are known."""

import numpy as np

from spmsd.chemistry.formula import parse_ion
from spmsd.particle.instruments import PRESETS
from spmsd.spectra.layout import AREA_PER_HEIGHT_AND_FWHM, FWHM_PER_SIGMA

AXIS = {"t0": -400.0, "k": 720.0}
FULL_SCALE = 7600
SAMPLES = np.arange(9000)


def lines_of(areas):
    """m/z and area of every isotope, in order. Names may lack their +."""
    ions = {parse_ion(name if name[-1] in "+-" else f"{name}+"): area for name, area in areas.items()}
    return sorted((line.mz, area * line.ratio) for ion, area in ions.items() for line in ion.isotopologues(0.001))


def spectrum_of(stretch=1.0, **areas):
    """A peak list."""
    mz, area = zip(*(line for line in lines_of(areas) if line[1] > 40), strict=True)
    return {"mz": [stretch * value for value in mz], "area": list(area)}


def atofms_trace(areas, random, delay=0.0):
    """A peak above full scale widens, and makes the ions behind it late by `delay` times what it has widened."""
    trace = random.normal(0, 4, len(SAMPLES))
    k = AXIS["k"] * random.normal(1, 5e-4)
    late = random.normal(0, 2)
    for mz, area in lines_of(areas):
        usual_fwhm = float(PRESETS["atofms"].fwhm_th(mz)) * k / (2 * mz**0.5)
        fwhm = usual_fwhm * max(area / (usual_fwhm * FULL_SCALE), 1) ** 0.5
        centre = AXIS["t0"] + k * mz**0.5 + late + random.normal(0, 0.05 * usual_fwhm)
        shape = np.exp(-0.5 * (FWHM_PER_SIGMA * (SAMPLES - centre) / fwhm) ** 2)
        trace += area / (AREA_PER_HEIGHT_AND_FWHM * fwhm) * shape
        late += delay * (fwhm - usual_fwhm)
    return {"trace": np.clip(trace + 80, 0, FULL_SCALE).astype("i2"), "axis": AXIS}


def particles_of(spectra, polarity="pos"):
    return [
        {"v": 1, "source": "made up", "run": "one", "seq": seq, "time": float(seq), polarity: spectrum}
        for seq, spectrum in enumerate(spectra)
    ]


def named(spectrum):
    """By name: m/z and confidence."""
    peaks = zip(spectrum["ion"], spectrum["mz"], spectrum["ion_confidence"], strict=True)
    return {name: (mz, confidence) for name, mz, confidence in peaks if name}
