"""`--method reference`: the line through a pool of reference ions, of Zhu et al. 2020, sections 3.1 and 3.3."""

import numpy as np

from spmsd._support.arrays import Array, Floats, Ints
from spmsd.calibration.published.line_fit import LineFit
from spmsd.chemistry.formula import parse_ion

# These numbers and the pools are the paper's.
LEAST_IONS = 5
WINDOW_TH = 0.1
_AMBIENT = "C+ Na+ C3+ K+ Fe+ [206Pb]+ [207Pb]+ [208Pb]+ CN- Cl- NO2- NO3- SO4- HSO4-"
# Each pool's ions, and the intensity that a peak must exceed.
POOLS = {
    "sea-spray": ("Na+ Mg+ K+ Na2Cl+ Na2[37Cl]+ K2Cl+ K2[37Cl]+ CN- Cl- [37Cl]- CNO- NaCl- MgCl3- MgCl2[37Cl]-", 8.0),
    "ambient": (_AMBIENT, 15.0),
    "ambient-enlarged": (f"{_AMBIENT} VO+ C5H7+ C7H5+ Na2BO2+ C8H6+ CaNO3+", 15.0),
}


class ReferenceFit:
    """For one polarity."""

    failure = f"fewer than {LEAST_IONS} reference ions lie within {WINDOW_TH} Th and above the threshold"

    def __init__(self, pool: str, polarity: int) -> None:
        names, self._threshold = POOLS[pool]
        self.ion_mz = np.sort([ion.mz for ion in map(parse_ion, names.split()) if ion.polarity == polarity])

    def fit(self, coarse_mz: Floats, intensity: Floats, bins_mz: Floats | None = None) -> LineFit | None:
        """With `bins_mz`, a trace's ascending coarse m/z, measured and true values are both taken as bins."""
        # A peak goes to the nearer of two ions at one whole mass, and an ion takes its strongest peak.
        ion = nearest(self.ion_mz, coarse_mz)
        usable = np.flatnonzero((np.abs(coarse_mz - self.ion_mz[ion]) <= WINDOW_TH) & (intensity > self._threshold))
        usable = usable[np.argsort(-intensity[usable], kind="stable")]
        ions, strongest = np.unique(ion[usable], return_index=True)
        if len(ions) < LEAST_IONS:
            return None
        measured = coarse_mz[usable[strongest]]
        true = self.ion_mz[ions]
        if bins_mz is not None:
            measured = bins_mz[nearest(bins_mz, measured)]
            true = bins_mz[nearest(bins_mz, true)]
        return LineFit(*np.polyfit(measured, true, 1))


def move_to_nearest_bins(bins_mz: Floats, trace: Array, line: LineFit) -> Floats:
    """Step 3: each sample goes to the bin nearest its corrected m/z. The summed intensity is kept."""
    return np.bincount(nearest(bins_mz, line.slope * bins_mz + line.intercept_th), trace, len(bins_mz))  # type: ignore[return-value]


def nearest(ascending: Floats, values: Floats) -> Ints:
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, values)
