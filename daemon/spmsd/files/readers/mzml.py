"""mzML. Spectra of opposite polarity that follow each other at the same time are one particle."""

import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from spmsd.files.readers.items import Item, ReadOptions

_PSI_MS = "http://purl.obolibrary.org/obo/ms/psi-ms.obo"


@cache
def offline_vocabulary() -> Any:
    """psims would try the network before its own copy."""
    with warnings.catch_warnings():
        # It warns of a plug-in for mzMLb, which is not read here.
        warnings.simplefilter("ignore")
        from psims.controlled_vocabulary.controlled_vocabulary import OBOCache

    return OBOCache(enabled=False, use_remote=False).load(_PSI_MS)


def read_mzml(paths: list[Path], options: ReadOptions) -> Iterator[Item]:
    vocabulary = offline_vocabulary()
    from lxml import etree
    from pyteomics import mzml

    with paths[0].open("rb") as file:
        runs = etree.iterparse(file, ("start",), tag="{*}run", resolve_entities=False)
        stamp = next((run.get("startTimeStamp") for _, run in runs), None)
        start = options.times.from_text(stamp) if stamp else paths[0].stat().st_mtime
        file.seek(0)
        particle: dict[str, Any] = {}
        for spectrum in mzml.MzML(file, use_index=False, cv=vocabulary):
            if spectrum.get("ms level", 1) != 1:
                continue
            polarity, fields = "neg" if "negative scan" in spectrum else "pos", _fields(spectrum, start)
            if particle and (polarity in particle or any(particle.get(key) != value for key, value in fields.items())):
                yield Item(particle)
                particle = {}
            mz, intensity = (np.asarray(spectrum.get(key, []), float) for key in ("m/z array", "intensity array"))
            particle |= fields | {
                polarity: {"mz": mz, "trace" if "profile spectrum" in spectrum else "area": intensity}
            }
        if particle:
            yield Item(particle)


def _fields(spectrum: dict[str, Any], start: float) -> dict[str, Any]:
    offset = (spectrum.get("scanList", {}).get("scan") or [{}])[0].get("scan start time", 0.0)
    fields: dict[str, Any] = {
        "time": start + float(offset) * (60 if getattr(offset, "unit_info", None) == "minute" else 1)
    }
    for key, kind in (("source", str), ("run", str), ("seq", int), ("time", float), ("size_nm", float)):
        if f"spmsd:{key}" in spectrum:
            fields[key] = kind(spectrum[f"spmsd:{key}"])
    return fields
