"""The `[journal]` table of the configuration."""

from typing import Annotated

from msgspec import Meta, Struct

_Positive = Annotated[float, Meta(gt=0, le=1e9)]


class JournalSettings(Struct, frozen=True):
    # Of the journal and the sealed files together.
    max_size_gb: _Positive = 20.0
    # Counted while the daemon runs, so that a wrong clock cannot empty the journal.
    max_age_days: _Positive = 365.0
    # The oldest particles are deleted to keep this much of the disk free. 0 turns that off.
    # Unless it is set, it is 0.5, or a tenth of a smaller disk.
    min_free_gb: Annotated[float, Meta(ge=0, le=1e9)] | None = None
    keep_traces: bool = False
