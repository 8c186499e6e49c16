"""mzML 1.1: a centroid spectrum for each polarity of each particle.

Filled in from templates, because psims takes 4 ms a spectrum: a day for a campaign.
"""

import base64
from collections.abc import Iterable
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from spmsd import __version__
from spmsd._support.arrays import Floats
from spmsd.files.writers.text import iso_time
from spmsd.particle import PublishedParticle, PublishedSpectrum
from spmsd.particle.batches import Results
from spmsd_client._support.text import printable

_XML_TYPES = {str: "xsd:string", int: "xsd:long", float: "xsd:double"}


def _term(number: int, name: str, value: str = "", unit: tuple[str, str] | None = None) -> str:
    units = f' unitCvRef="{unit[0][:2]}" unitAccession="{unit[0]}" unitName="{unit[1]}"' if unit else ""
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="{name}" value="{value}"{units}/>'


_CONTENT = _term(1000579, "MS1 spectrum") + _term(1000127, "centroid spectrum")
_HEAD = f"""<?xml version="1.0" encoding="utf-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="PSI Mass Spectrometry Ontology" URI="http://purl.obolibrary.org/obo/ms/psi-ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription><fileContent>{_CONTENT}</fileContent></fileDescription>
<softwareList count="1"><software id="spmsd" version="{__version__}">
{_term(1000799, "custom unreleased software tool", "spmsd")}</software></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="instrument">
{_term(1000031, "instrument model")}</instrumentConfiguration></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="calibration"><processingMethod order="0" softwareRef="spmsd">
{_term(1001485, "m/z calibration")}{{provenance}}</processingMethod></dataProcessing></dataProcessingList>
"""
_RUN = """<run id="particles" defaultInstrumentConfigurationRef="instrument" startTimeStamp="{start}">
<spectrumList defaultDataProcessingRef="calibration" count={count:<24}>
"""
_SPECTRUM = f"""<spectrum index="{{index}}" id="scan={{scan}}" defaultArrayLength="{{length}}">
{_CONTENT}{_term(1000511, "ms level", "1")}{{polarity}}{{parameters}}
<scanList count="1">{_term(1000795, "no combination")}
<scan>{_term(1000016, "scan start time", "{seconds:.3f}", ("UO:0000010", "second"))}</scan></scanList>
<binaryDataArrayList count="2">{{mz}}{{area}}</binaryDataArrayList></spectrum>
"""
_SCANS = {"pos": _term(1000130, "positive scan"), "neg": _term(1000129, "negative scan")}
_ENCODING = _term(1000523, "64-bit float") + _term(1000576, "no compression")
_MZ_ARRAY = _term(1000514, "m/z array", unit=("MS:1000040", "m/z"))
_AREA_ARRAY = _term(1000515, "intensity array", unit=("MS:1000131", "number of detector counts"))


def write_mzml(path: Path, batches: Iterable[Results], about: str) -> None:
    count = 0
    start = 0.0
    with path.open("wb") as file:
        file.write(_HEAD.format(provenance=_user_parameter("provenance", about)).encode())
        # The start and the count are known only later, and are written over a head of the same length.
        run_at = file.tell()
        file.write(_run(start, count))
        for particle in (particle for batch in batches for particle in batch.particles):
            if count == 0 and 0 < particle.time < 1e11:
                start = round(particle.time, 3)
            for polarity, spectrum in particle.spectra():
                file.write(_spectrum(count, particle, polarity, spectrum, start))
                count += 1
        file.write(b"</spectrumList></run></mzML>\n")
        file.seek(run_at)
        file.write(_run(start, count))


def _run(start: float, count: int) -> bytes:
    return _RUN.format(start=iso_time(start), count=f'"{count}"').encode()


def _user_parameter(name: str, value: str | float) -> str:
    text = quoteattr(printable(value)) if isinstance(value, str) else f'"{value!r}"'
    return f'<userParam name="spmsd:{name}" type="{_XML_TYPES[type(value)]}" value={text}/>'


def _array(kind: str, values: Floats) -> str:
    text = base64.b64encode(values.astype("<f8").tobytes()).decode()
    return f'<binaryDataArray encodedLength="{len(text)}">{_ENCODING}{kind}<binary>{text}</binary></binaryDataArray>'


def _spectrum(
    index: int, particle: PublishedParticle, polarity: str, spectrum: PublishedSpectrum, start: float
) -> bytes:
    mz = np.array(spectrum.mz, float)
    area = np.array(spectrum.area, float)
    order = np.argsort(mz)[: np.isfinite(mz).sum()]
    values = {key: getattr(particle, key) for key in ("source", "run", "seq", "time", "size_nm")}
    values |= {"status": spectrum.status, "confidence": spectrum.confidence}
    values |= {"markers": " ".join(particle.markers) or None, "type": particle.type or None}
    return _SPECTRUM.format(
        index=index,
        scan=index + 1,
        length=len(order),
        polarity=_SCANS[polarity],
        parameters="".join(_user_parameter(name, value) for name, value in values.items() if value is not None),
        seconds=particle.time - start,
        mz=_array(_MZ_ARRAY, mz[order]),
        area=_array(_AREA_ARRAY, area[order]),
    ).encode()
