"""What the user can say about files, where a guess would be wrong: the `[reading]` table and its flags."""

from typing import Literal

from msgspec import Struct

DateOrder = Literal["dmy", "mdy", "ymd"]


class ColumnNames(Struct, frozen=True, forbid_unknown_fields=True):
    """For each meaning a column's header, or its number from 1. Empty text says that no column has that meaning."""

    particle: str | int | None = None
    time: str | int | None = None
    date: str | int | None = None
    size: str | int | None = None
    polarity: str | int | None = None
    mz: str | int | None = None
    tof: str | int | None = None
    area: str | int | None = None
    height: str | int | None = None
    saturated: str | int | None = None
    source: str | int | None = None
    run: str | int | None = None

    def given(self) -> dict[str, str]:
        values = {meaning: getattr(self, meaning) for meaning in self.__struct_fields__}
        return {meaning: str(value) for meaning, value in values.items() if value is not None}


class ReadingSettings(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    timezone: str | None = None
    date_order: DateOrder | None = None
    # What a time counts that is a plain number: a name such as "excel", or "seconds since 2021-04-03 08:00".
    time_unit: str | None = None
    size_unit: Literal["nm", "um", "m"] | None = None
    # Of spectra that name none.
    polarity: Literal["pos", "neg"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: ColumnNames = ColumnNames()
