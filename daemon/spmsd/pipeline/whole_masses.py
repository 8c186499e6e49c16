"""Peak lists whose m/z was rounded before it was sent. They show no axis, and no ion by its position."""

import numpy as np

from spmsd.calibration.batch import SpectrumBatch
from spmsd.particle import AMBIGUOUS
from spmsd_client.wire import Spectrum


def is_at_whole_masses(spectrum: Spectrum) -> bool:
    if spectrum.mz is None or spectrum.trace is not None or len(spectrum.mz) == 0:
        return False
    return all(mz % 1 == 0 for mz in spectrum.mz)


def leave_as_sent(batch: SpectrumBatch, number: int) -> None:
    row = batch.spectra[number]
    row["status"] = AMBIGUOUS
    row["whole_masses"] = True
    row["c0"] = row["c1"] = 0.0
    row["c2"] = 1.0
    span = batch.span(number)
    batch.peaks["mz"][span] = np.round(batch.raw["x"][span] ** 2)
