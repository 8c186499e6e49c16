"""Which particles make each plume."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from spmsd.monitor.alerts import SHIP_PLUME
from spmsd.monitor.groups import Groups
from spmsd.monitor.settings import AlertSettings
from spmsd.selection import Selector, parse, quote, tree

SHIP_TYPE = "ship"


@dataclass(frozen=True)
class PlumeRule:
    name: str  # of its alert
    where: str
    # A marker, a type or the user's name for it.
    label: str
    # The particles, in a sentence: "7 of 19 particles ...".
    predicate: str
    # A marker's fraction is that of the particles calibrated in its polarity.
    polarities: tuple[int, ...] = (0, 1)

    @cached_property
    def selector(self) -> Selector:
        return Selector(parse(self.where))


def plume_rules(settings: AlertSettings, markers: Sequence[str]) -> list[PlumeRule]:
    """The ship plume's comes first. A plume marker that is not among the `markers` is sought as an ion name."""
    ship = PlumeRule(SHIP_PLUME, f"type = {quote(SHIP_TYPE)}", SHIP_TYPE, f"are of the type {SHIP_TYPE}")
    if marker := settings.plume_marker:
        where = f"marker = {quote(marker)}" if marker in markers else marker
        ship = PlumeRule(SHIP_PLUME, where, marker, f"carry {marker}", (int(marker.endswith("-")),))
    named = [PlumeRule(own.alert_name, own.where, own.name, f"fit `{own.where}`") for own in settings.plumes]
    return list({rule.name: rule for rule in (ship, *named)}.values())


def cautions(rules: Sequence[PlumeRule], groups: Groups) -> list[str]:
    """A sentence for each type or marker that a plume asks for, but that no particle can have."""
    found = []
    for rule in rules:
        for term in tree.terms_of(parse(rule.where)):
            if isinstance(term, tree.TypeIs) and term.name not in groups.types:
                missing = f"the type {term.name}, which no rule gives"
            elif isinstance(term, tree.HasMarker) and term.name not in groups.markers:
                missing = f"the marker {term.name}, which is not among the markers"
            else:
                continue
            found.append(f"The alert {rule.name} looks for {missing}, so it may never fire.")
    return found
