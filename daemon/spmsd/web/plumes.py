"""A plume's record, cut down to what a table shows."""

from collections.abc import Mapping
from typing import Any

from spmsd.selection import quote

_KEPT = ("id", "source", "start", "end", "marker", "marked", "peak_fraction", "background_fraction")


def plume_facts(plume: Mapping[str, Any]) -> dict[str, Any]:
    """The first release's records have no name, selection, sizes or exhaust."""
    return {key: plume[key] for key in _KEPT} | {
        "name": plume.get("name", "ship_plume"),
        "where": plume.get("where") or f"marker = {quote(plume['marker'])}",
        "median_nm": plume.get("sizes", {}).get("median_nm"),
        "evidence": _evidence(plume.get("exhaust")),
    }


def _evidence(exhaust: Mapping[str, Any] | None) -> str:
    if not exhaust:
        return "not recorded"
    if exhaust["sulfate_share"] is None:
        return "unknown: no negative spectra"
    shares = f"sulfate {exhaust['sulfate_share']:.0%} and nitrate {exhaust['nitrate_share']:.0%} of the negative ions"
    return f"{exhaust['verdict']}: {shares}"
