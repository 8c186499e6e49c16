"""Times and ages as a person reads them."""

from datetime import datetime

_UNITS = ((86_400 * 365.25, "years"), (86_400.0, "days"), (3600.0, "h"), (60.0, "min"))
# Two computers' clocks may differ by this much without anyone's needing to know.
_TOLERATED_LEAD_S = 60.0


def date_text(unix_s: float, form: str = "%Y-%m-%d %H:%M:%S %Z") -> str:
    """In this computer's time zone."""
    try:
        return datetime.fromtimestamp(unix_s).astimezone().strftime(form)
    except (ValueError, OverflowError, OSError):
        return "?"


def span_text(seconds: float) -> str:
    for length_s, unit in _UNITS:
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:,.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def age_text(age_s: float) -> str:
    if age_s < -_TOLERATED_LEAD_S:
        return f"{span_text(-age_s)} ahead of the daemon's clock"
    return f"{span_text(age_s)} ago"
