"""What the messages say."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import Struct

from spmsd.monitor.alerts import Alert, title
from spmsd_client._support.text import printable
from spmsd_client._support.times import age_text, date_text
from spmsd_client.wire import POLARITIES

# The shortest limit among the usual services is WeCom's, of 2,048 bytes.
_MOST_BODY_CHARACTERS = 1800
_MOST_SOURCE_CHARACTERS = 60


class Message(Struct, frozen=True):
    title: str
    body: str
    # Apprise's word for it: "failure", "success" or "info".
    kind: str = "info"
    # When it was written, in Unix seconds.
    time: float = 0.0


def alert_message(alert: Alert, changes: int, now: float) -> Message:
    """`changes` is the number of times that it fired or ended since the last message; `alert` is the latest."""
    is_firing = alert.state == "firing"
    heading = f"{title(alert.name)}{_of(alert.source)}"
    lines = [printable(alert.message), f"{alert.name} {alert.state} at {date_text(alert.time)}"]
    if changes > 1:
        fired = (changes + is_firing) // 2
        lines.insert(0, f"It comes and goes: it has fired {_times(fired)} since the last message. The latest:")
    return _message(heading if is_firing else f"Over: {heading}", lines, "failure" if is_firing else "success", now)


def backlog_message(messages: Sequence[Message], now: float) -> Message:
    """One message for many that waited. The latest come first, as the end may be cut off."""
    lines = ["These could not be sent at the time. `spmsd status` shows what is wrong now."]
    lines += [f"{date_text(message.time)}  {message.title}" for message in reversed(messages)]
    return _message(f"{len(messages)} messages that waited", lines, "info", now)


def summary_message(
    status: Mapping[str, Any], totals: Mapping[str, int], fired: Mapping[str, int], since: float, now: float
) -> Message:
    """`totals` are those of the status at the time `since`, and `fired` counts the alerts from then on."""
    published, lost = (max(status["totals"][key] - totals.get(key, 0), 0) for key in ("published", "lost"))
    lines = [f"Since {date_text(since)}: {published:,} particles, {lost:,} lost."]
    lines += [f"Firing now: {title(alert['name'])}{_of(alert['source'])}" for alert in status["alerts"]]
    counts = ", ".join(f"{title(name)} ({_times(count)})" for name, count in fired.items())
    lines.append(f"Alerts in that time: {counts or 'none'}.")
    lines += [_source_line(name, source) for name, source in status["sources"].items()]
    lines.append("If tomorrow's summary does not come, the station or its link is down.")
    return _message("Daily summary", lines, "info", now)


def trial_message(now: float) -> Message:
    return Message("A test", "This address works. It was tried with `spmsd notify --test`.", "info", now)


def _source_line(name: str, source: Mapping[str, Any]) -> str:
    facts = ["no particle yet"]
    if source["last_particle_time"] is not None:
        facts = [f"last particle {date_text(source['last_particle_time'])}, {age_text(source['last_particle_age_s'])}"]
    shares = {polarity: source[polarity]["calibrated_share"] for polarity in POLARITIES}
    facts += [f"{share:.0%} of {polarity} spectra calibrate" for polarity, share in shares.items() if share is not None]
    if source["hit_rate"] is not None:
        facts.append(f"hit rate {source['hit_rate']:.0%}")
    return f"{_shown(name)}: {'; '.join(facts)}."


def _message(heading: str, lines: list[str], kind: str, now: float) -> Message:
    body = "\n".join(lines)
    if len(body) > _MOST_BODY_CHARACTERS:
        body = body[:_MOST_BODY_CHARACTERS] + " ..."
    return Message(heading, body, kind, now)


def _of(source: str) -> str:
    return f" ({_shown(source)})" if source else ""


def _shown(source: str) -> str:
    return printable(source)[:_MOST_SOURCE_CHARACTERS]


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"
