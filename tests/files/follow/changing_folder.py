"""An instrument's folder as a station treats it: appended to, renamed, moved, rotated and copied."""

import json
import shutil
import struct

import msgpack
import numpy as np

from tests.station import START

_TABLE_HEADER = b"particle,time,mz,area\n"


def small_particle(number):
    spectrum = {"mz": [22.99, 38.96, 40.96], "area": [900.0 + number % 97, 5000.0, 360.0]}
    return {"time": START + number, "meta": {"particle": number}, "pos": spectrum}


def written(suffix, particle):
    """One particle as a file of this kind holds it."""
    if suffix == ".msgpack":
        return msgpack.packb(particle, default=np.ndarray.tolist)
    if suffix == ".jsonl":
        return json.dumps(particle, default=np.ndarray.tolist).encode() + b"\n"
    start = f"{particle['meta']['particle']},{particle['time']}"
    peaks = zip(particle["pos"]["mz"], particle["pos"]["area"], strict=True)
    return "".join(f"{start},{mz},{area}\n" for mz, area in peaks).encode()


def stream(suffix, numbers, particle=small_particle):
    return _TABLE_HEADER * (suffix == ".csv") + b"".join(written(suffix, particle(number)) for number in numbers)


def spectrum_file(number):
    """An HR-SPAMS export, which is one particle. Its number is its only intensity, less one."""
    return "".join(
        f"{1 + row / 100},{number + 1 if row == 20 else 0},{1 + row / 100},0\n" for row in range(40)
    ).encode()


def write_ams(folder, number, polarities="pn", stamp=None):
    for polarity in polarities:
        header = struct.pack("<hHi2xf4xh", 160, 8, number, 400.0, polarity == "n").ljust(1165, b"\0")
        name = f"a{stamp or f'1512051200{number:02}'}-{number:04}-x{polarity}.ams"
        (folder / name).write_bytes(header + bytes(16))


def append(path, content):
    with path.open("ab") as file:
        file.write(content)


class ChangingFolder:
    """Each event leaves every particle somewhere in the folder. They are numbered 0, 1, 2, ..."""

    EVENTS = ("append", "append", "append", "begin", "rename", "move", "rotate", "truncate", "recopy", "copy", "join")

    def __init__(self, root, chance, suffixes, most_at_once=6, particle=small_particle):
        self.root = root
        self.count = 0
        self.files = []
        self._chance = chance
        self._suffixes = suffixes
        self._most_at_once = most_at_once
        self._particle = particle
        self._names = 0
        root.mkdir(parents=True, exist_ok=True)

    def change(self, between=lambda: None, event=None):
        """One event, at random unless named. `between` is called in the middle of every write."""
        self._between = between
        event = (event or self._chance.choice(self.EVENTS)) if self.files else "begin"
        getattr(self, f"_{event}")(self._chance.choice(self.files[-4:]) if self.files else None)

    def _begin(self, _):
        path = self._new_path(self.root, self._chance.choice(self._suffixes))
        self.files.append(path)
        self._write_anew(path)

    def _append(self, path):
        if path.suffix != ".txt":
            self._write(path, "ab", b"".join(written(path.suffix, self._particle(n)) for n in self._numbers()))

    def _rename(self, path):
        self.files[self.files.index(path)] = path.rename(self._new_path(path.parent, path.suffix))

    def _move(self, path):
        self.files[self.files.index(path)] = path.rename(self._archived(path))

    def _rotate(self, path):
        self.files.insert(0, path.rename(self._archived(path)))
        self._write_anew(path)

    def _truncate(self, path):
        self._copy(path)
        self._write_anew(path)

    def _recopy(self, path):
        self._write(path, "wb", path.read_bytes())

    def _copy(self, path):
        self.files.insert(0, shutil.copy(path, self._archived(path)))

    def _join(self, path):
        others = [other for other in self.files[-4:] if other.suffix == path.suffix in (".jsonl", ".msgpack")]
        if len(others) > 1 and others[0].stat().st_size < 2**20:
            self._write(others[1], "ab", others[0].read_bytes())

    def _write_anew(self, path):
        if path.suffix == ".txt":
            self.count += 1
            self._write(path, "wb", spectrum_file(self.count - 1))
        else:
            self._write(path, "wb", stream(path.suffix, self._numbers(), self._particle))

    def _write(self, path, mode, content):
        cut = self._chance.randrange(len(content))
        with path.open(mode, buffering=0) as file:
            file.write(content[:cut])
            self._between()
            file.write(content[cut:])

    def _numbers(self):
        first = self.count
        self.count += self._chance.randint(1, self._most_at_once)
        return range(first, self.count)

    def _archived(self, path):
        folder = self.root / "archive" / str(self._chance.randrange(3))
        folder.mkdir(parents=True, exist_ok=True)
        return self._new_path(folder, path.suffix)

    def _new_path(self, folder, suffix):
        self._names += 1
        return folder / f"{self._names}{suffix}"
