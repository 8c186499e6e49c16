"""Published particles as Arrow columns, nested as their messages are."""

from spmsd.particle.arrow.reading import from_arrow
from spmsd.particle.arrow.schema import SCHEMA
from spmsd.particle.arrow.tables import table_from_arrow
from spmsd.particle.arrow.writing import to_arrow

__all__ = ["SCHEMA", "from_arrow", "table_from_arrow", "to_arrow"]
