"""Writes files as people bring them, and reads them as the commands do."""

import io
import zipfile
from datetime import UTC, datetime

import msgspec
import numpy as np

from spmsd.files.readers.items import ReadOptions
from spmsd.files.readers.reading import read_inputs
from spmsd.files.readers.settings import ReadingSettings
from spmsd_client import wire

T5 = "2021-04-03 08:00:05"
T6 = "2021-04-03 08:00:06"
PLAIN = f"particle,time,mz,area\n1,{T5},22.99,100\n"


class Read:
    """All that comes of reading a path."""

    def __init__(self, path, **settings):
        self.notes = []
        self.faults = []
        self.misses = []
        self.particles = []
        options = reading_options(self.notes.append, **settings)
        for body, origin in read_inputs([path], options, self._skip, on_miss=self.misses.append):
            try:
                self.particles.append(wire.decode_particle(body))
            except wire.BadMessage as error:
                self._skip(origin, error.detail)

    def _skip(self, origin, cause):
        self.faults.append(f"{origin}: {cause}")

    @property
    def times(self):
        return [f"{datetime.fromtimestamp(round(p.time, 2), UTC):%Y-%m-%d %H:%M:%S}" for p in self.particles]

    @property
    def sizes(self):
        return [particle.size_nm for particle in self.particles]

    @property
    def masses(self):
        """Of each particle, with a minus for negative ions."""
        return [
            [sign * abs(mz) for side, sign in ((p.pos, 1), (p.neg, -1)) if side for mz in np.asarray(side.mz).tolist()]
            for p in self.particles
        ]

    def __repr__(self):
        return f"{self.faults} {self.notes}"

    def said(self, words):
        return any(words in line for line in self.notes)

    def refused(self, words):
        return any(words in line for line in self.faults)


def reading_options(on_note=None, growing=False, **settings):
    checked = msgspec.convert({"timezone": "UTC", **settings}, ReadingSettings)
    return ReadOptions.from_settings(checked, on_note, growing=growing)


def put(path, content):
    """A dict is a folder."""
    if isinstance(content, dict):
        path.mkdir(exist_ok=True)
        for name, inner in content.items():
            put(path / name, inner)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, inner in members.items():
            archive.writestr(name, inner)
    return content.getvalue()


def workbook(**sheets):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()
