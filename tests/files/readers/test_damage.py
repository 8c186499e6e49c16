"""Seeded damage to a file of each format that we parse ourselves. A fault is named, and never a slip of ours."""

import gzip
import json
import os
import random

import msgpack
import numpy as np
import pytest

from spmsd.files.readers.detect import detect
from spmsd.files.readers.reading import items_of
from spmsd_client._support.errors import UserError
from tests.files.readers.instrument_files import CAL, INST, PKL, SET, ams, cells, mat, mzml, spectrum, tsi
from tests.files.readers.reading_files import PLAIN, T5, T6, Read, put, reading_options, zipped

ROUNDS = int(os.environ.get("DAMAGE_ROUNDS", 30))
MESSAGE = {"v": 1, "source": "a", "run": "a", "seq": 0, "time": 5.0, "pos": {"mz": [23.0], "area": [2.0]}}
MASS = {
    "set": cells(np.array([0.5, 738259.5]), np.array([0.6, 738259.6])),
    "pkl": cells(np.ones((2, 4)), np.ones((3, 4))),
}
SAMPLES = {
    "long.csv": f'title\nparticle,time (UTC+8),size,polarity,mz,area\n1,{T5},0.5,pos,22.99,"1"\n'
    f"1,,,neg,62,5\n2,{T6},1,+,39,2\n",
    "days.csv": "date;time;mz;area\n13/04/2021;0,25;22,99;100\n14/04/2021;0,5;22,99;100\n",
    "numbers.csv": "particle,time,mz,area\n1,44289.25,22.99,100\n2,44289.5,22.99,100\n",
    "wide.csv": f"time,size (um),-97,-62,23,39\n{T5},0.51,10,20,300,400\n{T6},0.62,0,25,100,900\n",
    "turned.csv": "m/z,1,2\n-62,6,0\n23,5,7\n",
    "spectrum.txt": "".join(f"{20 + n / 64} {n % 7}\n" for n in range(40)),
    "hr-spams.csv": "".join(f"{20 + n / 64},{n % 7},{20 + n / 64},{n % 5}\n" for n in range(40)),
    "a.pkl": PKL,
    "a.set": SET,
    "a.sem": SET * 2,
    "a.inst": INST,
    "a.cal": CAL,
    "a.ams": ams(0)[:60],
    "a.amz": zipped({"a": tsi()}),
    "tsi.ams": tsi()[:60],
    "a.mzML": mzml(spectrum(), spectrum(packings=("linear", "pic")), spectrum(packings=("linear and zlib", "slof"))),
    "a.mat": mat(MASS),
    "compressed.mat": mat(MASS, compressed=True),
    "a.jsonl": json.dumps(MESSAGE | {"time": T5}) + "\n" + json.dumps(MESSAGE),
    "a.msgpack": msgpack.packb(MESSAGE) * 2,
    "a.zip": zipped({"a.csv": PLAIN, "b/c.pkl": PKL}),
    "a.csv.gz": gzip.compress(PLAIN.encode()),
    "a.csv.misses.csv": f"source,time,size_nm,count\na,{T5},500.0,1\n",
}
# Only the head of these is damaged, as the rest is samples.
TAILS = {"a.ams": ams(0)[60:], "tsi.ams": tsi()[60:]}
# A sidecar is read for the file beside it.
BESIDE = {"a.set": {"a.pkl": PKL}, "a.inst": {"a.pkl": PKL, "a.set": SET}, "a.cal": {"a.ams": ams(0)}}
SPLINTERS = [
    b",",
    b'"',
    b"\n",
    b"\0",
    b"-",
    b"e999",
    b"9" * 30,
    b"\xff\xff\xff\x7f",
    b"nan",
    b".",
    b":",
    b" ",
    "²".encode(),
]


def damaged(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at = chance.randrange(len(content) + 1)
        splinter = chance.choice([*SPLINTERS, chance.randbytes(1), chance.randbytes(4), b""])
        length = chance.choice([0, len(splinter), len(splinter), chance.randrange(20), len(content)])
        content[at : at + length] = splinter
    return bytes(content)


def slip_in(path):
    """An error that no reader meant to raise. The commands would still name the file, but not the cause."""
    try:
        for _ in items_of([path], detect(path, is_named=True), reading_options()):
            pass
    except UserError as error:
        return error.__cause__ if not isinstance(error.__cause__, ValueError | OSError) else None


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_is_named(tmp_path, name):
    sound = SAMPLES[name].encode() if isinstance(SAMPLES[name], str) else SAMPLES[name]
    put(tmp_path, BESIDE.get(name, {}) | {name: sound + TAILS.get(name, b"")})
    found = Read(tmp_path)
    assert not found.faults
    assert found.particles or found.misses
    chance = random.Random(name)
    for _ in range(ROUNDS):
        content = damaged(sound, chance) + TAILS.get(name, b"")
        put(tmp_path / name, content)
        try:
            Read(tmp_path)
        except UserError as error:
            # A mass axis that is wrong would spoil every particle, so it ends the run.
            assert name == "a.cal" and name in str(error)
        assert slip_in(tmp_path / next(iter(BESIDE.get(name, [name])))) is None, content
