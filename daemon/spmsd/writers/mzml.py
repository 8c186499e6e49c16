"""mzML: a centroid spectrum for each polarity of each particle."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
from psims.mzml.writer import PlainMzMLWriter

from spmsd import __version__
from spmsd.formats.mzml import offline_vocabularies
from spmsd.results.batches import Results
from spmsd.text import printable
from spmsd.wire import POLARITIES
from spmsd.writers.text import iso_time

_XML_TYPES = {str: "xsd:string", int: "xsd:long", float: "xsd:double"}


def write_mzml(path: Path, batches: Iterable[Results], about: str) -> None:
    # The format wants the number of spectra before the first, so they wait in a file.
    with tempfile.TemporaryFile(dir=path.parent) as spool:
        count, start = 0, None
        for batch in batches:
            spool.writelines(batch.bodies)
            count += sum(polarity in message for message in batch.messages for polarity in POLARITIES)
            start = batch.messages[0]["time"] if start is None else start
        spool.seek(0)
        start = round(start, 3) if start is not None and isinstance(iso_time(start), str) else 0.0
        with (
            path.open("wb") as file,
            PlainMzMLWriter(file, close=False, vocabulary_resolver=offline_vocabularies()) as writer,
        ):
            _write_header(writer, about)
            with writer.run(id="particles", start_time=iso_time(start)), writer.spectrum_list(count=count):
                messages = msgpack.Unpacker(spool, strict_map_key=False)
                spectra = (
                    (message, polarity) for message in messages for polarity in POLARITIES if polarity in message
                )
                for index, (message, polarity) in enumerate(spectra):
                    _write_spectrum(writer, index, message, polarity, start)
                    # psims remembers every spectrum's id, which no later element here refers to.
                    writer.context["Spectrum"].clear()


def _write_header(writer: Any, about: str) -> None:
    writer.controlled_vocabularies()
    writer.file_description(["MS1 spectrum", "centroid spectrum"])
    writer.software_list(
        [{"id": "spmsd", "version": __version__, "params": [{"custom unreleased software tool": "spmsd"}]}]
    )
    parts = [
        writer.Source(1, ["ionization type"]),
        writer.Analyzer(2, ["time-of-flight"]),
        writer.Detector(3, ["detector type"]),
    ]
    writer.instrument_configuration_list([writer.InstrumentConfiguration("instrument", parts, ["instrument model"])])
    method = writer.ProcessingMethod(0, "spmsd", ["m/z calibration", _user_parameter("provenance", about)])
    writer.data_processing_list([writer.DataProcessing([method], id="calibration")])


def _user_parameter(name: str, value: str | float) -> dict[str, Any]:
    text = printable(value) if isinstance(value, str) else repr(value)
    return {"name": f"spmsd:{name}", "value": text, "type": _XML_TYPES[type(value)]}


def _write_spectrum(writer: Any, index: int, message: dict[str, Any], polarity: str, start: float) -> None:
    spectrum = message[polarity]
    mz, area = np.array(spectrum["mz"], float), np.array(spectrum["area"], float)
    order = np.argsort(mz)[: np.isfinite(mz).sum()]
    values = {key: message.get(key) for key in ("source", "run", "seq", "time", "size_nm")}
    values |= {
        "status": spectrum["status"],
        "confidence": spectrum["confidence"],
        "markers": " ".join(message["markers"]) or None,
    }
    writer.write_spectrum(
        mz[order],
        area[order],
        id=f"scan={index + 1}",
        polarity=f"{'positive' if polarity == 'pos' else 'negative'} scan",
        centroided=True,
        scan_start_time=(message["time"] - start) / 60,
        encoding=np.float64,
        params=["MS1 spectrum", {"ms level": 1}, *(_user_parameter(k, v) for k, v in values.items() if v is not None)],
    )
