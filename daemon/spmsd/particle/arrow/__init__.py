"""Published particles as Arrow columns, nested as their messages are."""

from spmsd.particle.arrow.from_table import arrow_of_table
from spmsd.particle.arrow.reading import from_arrow
from spmsd.particle.arrow.schema import SCHEMA
from spmsd.particle.arrow.tables import table_from_arrow
from spmsd.particle.arrow.writing import to_arrow

__all__ = ["SCHEMA", "arrow_of_table", "from_arrow", "table_from_arrow", "to_arrow"]
