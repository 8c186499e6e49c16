"""Reading a sealed file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from spmsd.store.journal.database import Times
from spmsd.store.sealed.columns import inputs_of, messages_of
from spmsd.store.sealed.index import is_index
from spmsd.store.sealed.segments import DamagedSegment
from spmsd_client._support.errors import UserError

_BATCH_ROWS = 2048
_BUFFER_BYTES = 2**16


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A ParquetFile whose checksums are verified. Raises FileNotFoundError if it has expired."""
    try:
        with pyarrow.parquet.ParquetFile(path, page_checksum_verification=True, buffer_size=_BUFFER_BYTES) as file:
            yield file
    except FileNotFoundError:
        raise
    except (OSError, pa.ArrowInvalid) as error:
        # Arrow's own findings have no error number. One from the system says nothing of the file's content.
        if isinstance(error, OSError) and error.errno:
            raise UserError(f"cannot read {path}: {error.strerror}") from None
        raise DamagedSegment(path, str(error).partition("\n")[0]) from None


def read_table(path: Path) -> Any:
    """A small file, whole."""
    with opened(path) as file:
        return file.read(use_threads=False)


def verify(path: Path) -> None:
    """Raises DamagedSegment."""
    with opened(path) as file:
        # One by one, as each open column takes memory.
        for name in file.schema_arrow.names:
            for _ in file.iter_batches(_BATCH_ROWS, columns=[name], use_threads=False):
                pass


def batches(path: Path, with_inputs: bool = False) -> Iterator[Any]:
    """RecordBatches without the index, or none if the file has expired."""
    try:
        with opened(path) as file:
            names = [name for name in file.schema_arrow.names if not is_index(name) and (with_inputs or name != "raw")]
            yield from file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False)
    except FileNotFoundError:
        return


def journal_rows(path: Path, columns: Sequence[str], first: int, end: int, times: Times) -> Iterator[Any]:
    """Rows of n and `columns`, as the journal had them."""
    if not _has_time_within(path, times):
        return
    for batch in batches(path, with_inputs="raw" in columns):
        numbers = batch["stored_n"].to_numpy()
        time = batch["time"].to_numpy()
        if numbers[0] >= end:
            return
        wanted = np.flatnonzero((numbers >= first) & (numbers < end) & (time >= times[0]) & (time < times[1]))
        if len(wanted):
            chosen = batch.take(wanted)
            yield from zip(numbers[wanted].tolist(), *(_values(chosen, name) for name in columns), strict=True)


def _has_time_within(path: Path, times: Times) -> bool:
    try:
        with opened(path) as file:
            time = file.read(["time"], use_threads=False)["time"].to_numpy()
    except FileNotFoundError:
        return False
    return bool(((time >= times[0]) & (time < times[1])).any())


def _values(batch: Any, column: str) -> list[Any]:
    if column == "message":
        return messages_of(batch)
    if column == "raw":
        return inputs_of(batch)
    return list(batch[column].to_pylist())
