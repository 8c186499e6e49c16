"""Answers to queries, for ZeroMQ and HTTP alike."""

import sqlite3
from collections.abc import Callable

from spmsd.service.api.requests import Answer, Operations, Request, choice
from spmsd_client._support.errors import UserError


class Queries:
    def __init__(self, operations: Operations, on_read_error: Callable[[sqlite3.Error], None]) -> None:
        self._operations = operations
        self._on_read_error = on_read_error

    def answer(self, request: Request | None) -> Answer:
        """From any thread but the loop's."""
        try:
            if request is None:
                raise UserError("a request must be a map with an op")
            return self._operations[choice(request, "op", self._operations)](request)
        except UserError as error:
            return {"error": str(error)}
        except sqlite3.Error as error:
            self._on_read_error(error)
            return {"error": f"the journal cannot be read: {error}"}
