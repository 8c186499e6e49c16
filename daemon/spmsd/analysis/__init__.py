"""The papers' analyses. `summarise` reads calibrated particles once; the others are functions of its result.

The names in `__all__` are the public API; the modules are private.
"""

from spmsd.analysis.accuracy import entropy_gain, ion_errors, line_fits, shannon_entropy
from spmsd.analysis.averages import MeanSpectrum
from spmsd.analysis.campaign import Campaign, summarise
from spmsd.analysis.kendrick import compound_type, homologous_series, kendrick_mass_defect
from spmsd.analysis.noise import detection_limit, noise
from spmsd.analysis.peak_table import peak_table
from spmsd.analysis.populations import (
    co_occurrence,
    correlogram,
    marker_correlation,
    marker_series,
    mean_spectrum,
    plumes,
    size_distribution,
)

__all__ = [
    "Campaign",
    "MeanSpectrum",
    "co_occurrence",
    "compound_type",
    "correlogram",
    "detection_limit",
    "entropy_gain",
    "homologous_series",
    "ion_errors",
    "kendrick_mass_defect",
    "line_fits",
    "marker_correlation",
    "marker_series",
    "mean_spectrum",
    "noise",
    "peak_table",
    "plumes",
    "shannon_entropy",
    "size_distribution",
    "summarise",
]
