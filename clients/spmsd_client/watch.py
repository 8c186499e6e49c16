"""`spmsd watch`: a live view in a terminal, or a line a particle into a pipe."""

import threading
import time
from collections import deque
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from spmsd_client._support.errors import UserError
from spmsd_client.subscriber import Subscriber
from spmsd_client.terminal import fractions_view, particle_cells, status_view, table, text

_REFRESH_S = 0.5
_OTHER_COLUMNS_WIDTH = 48


def watch(subscriber: Subscriber, stop: threading.Event) -> None:
    console = Console()
    if not console.is_terminal:
        while not stop.is_set():
            if particle := subscriber.receive(0.2):
                statuses = "/".join(particle[p]["status"] if p in particle else "-" for p in ("pos", "neg"))
                cells = [cell.plain for cell in particle_cells(particle)]
                print(*cells, statuses, _type_cell(particle).plain, sep="\t", flush=True)
        return
    latest: deque[dict[str, Any]] = deque(maxlen=200)
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        while not stop.is_set():
            live.update(_view(subscriber, latest, console), refresh=True)
            until = time.monotonic() + _REFRESH_S
            while (wait_s := until - time.monotonic()) > 0 and (particle := subscriber.receive(wait_s)):
                latest.appendleft(particle)


def _view(subscriber: Subscriber, latest: deque[dict[str, Any]], console: Console) -> RenderableType:
    try:
        status = subscriber.ask("status", 2.0)
        counts = subscriber.ask("counts", 2.0, window=status["windows"][0])
    except UserError as error:
        return text(error, "yellow")
    head = Group(status_view(status), Text(), fractions_view(counts), Text())
    room = max(console.height - len(console.render_lines(head)) - 4, 3)
    rows = [[*particle_cells(particle), _type_cell(particle)] for particle in list(latest)[:room]]
    for cell in (cell for row in rows for cell in row[3:5]):
        cell.truncate(max((console.width - _OTHER_COLUMNS_WIDTH) // 2, 12), overflow="ellipsis")
    return Group(head, table(("n", "time", "size", "positive", "negative", "type"), rows, wrap=False))


def _type_cell(particle: dict[str, Any]) -> Text:
    return text(particle.get("type") or "")
