"""Logging: JSON lines for a journal or a file, plain lines for a person at a terminal."""

import logging
import sys
import time
from typing import Any

import structlog

from spmsd_client._support.text import printable

log: Any = structlog.get_logger()


def configure_logging() -> None:
    processors: list[Any] = [structlog.processors.add_log_level]
    if sys.stderr.isatty():
        stamp = structlog.processors.TimeStamper("%H:%M:%S", utc=False)
        processors += [stamp, _without_control_characters, structlog.dev.ConsoleRenderer(sort_keys=False)]
    else:
        stamp = structlog.processors.TimeStamper("iso")
        processors += [stamp, structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors, structlog.make_filtering_bound_logger(logging.INFO), logger_factory=lambda: _Stderr()
    )


class _Stderr:
    """A log that cannot be written, on a full disk say, must not stop the particles."""

    def _write(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            pass

    info = warning = error = _write


def _without_control_characters(_logger: Any, _level: str, event: dict[str, Any]) -> dict[str, Any]:
    return {key: printable(value) if isinstance(value, str) else value for key, value in event.items()}


class LimitedLog:
    """At most a few warnings of one kind in ten seconds. The next one says how many were left out."""

    def __init__(self, burst: int = 3) -> None:
        self._burst = burst
        self._windows: dict[tuple[str, object], tuple[float, int]] = {}

    def warning(self, event: str, **fields: Any) -> None:
        key = (event, fields.get("reason"))
        now = time.monotonic()
        since, count = self._windows.get(key, (now, 0))
        if now - since > 10:
            if count > self._burst:
                fields["left_out"] = count - self._burst
            since = now
            count = 0
        self._windows[key] = since, count + 1
        if count < self._burst:
            log.warning(event, **fields)
