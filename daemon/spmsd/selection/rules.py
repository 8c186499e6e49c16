"""The rules of particle types, as they stand in a TOML file."""

from functools import cache
from pathlib import Path

from msgspec import Struct

from spmsd._support.settings_file import convert, read_toml
from spmsd_client._support.errors import UserError

BUILT_IN_PATH = Path(__file__).with_name("types.toml")
FORMAT_VERSION = 1
OTHER = "other"
# With `other`, as many as the monitor keeps counts and spectra for.
MAX_TYPES = 31
MAX_RULES = 100
_MAX_NAME_CHARACTERS = 40
# `series` has a column for each type beside these.
_TAKEN_NAMES = ("time", "particles", "calibrated", "expired")


class TypeRule(Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    where: str


class _RulesFile(Struct, frozen=True):
    version: int = FORMAT_VERSION
    type: tuple[TypeRule, ...] = ()


@cache
def built_in_rules() -> tuple[TypeRule, ...]:
    return rules_in(BUILT_IN_PATH)


def rules_in(path: Path) -> tuple[TypeRule, ...]:
    """With their selections still unread."""
    values = read_toml(path)
    version = values.get("version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise UserError(f"{path} has format version {version}, from a newer spmsd")
    rules = convert(values, _RulesFile, str(path)).type
    if not rules:
        raise UserError(f"{path} has no rule; each is a [[type]] table with a name and a where")
    return tuple(TypeRule(rule.name.strip(), rule.where.strip()) for rule in rules)


def type_names(rules: tuple[TypeRule, ...]) -> tuple[str, ...]:
    """Each once, in the order of the rules, and `other` last."""
    return (*dict.fromkeys(rule.name for rule in rules if rule.name != OTHER), OTHER)


def check_names(rules: tuple[TypeRule, ...], origin: str) -> None:
    if len(rules) > MAX_RULES or len(type_names(rules)) > MAX_TYPES + 1:
        raise UserError(f"{origin}: there may be {MAX_RULES} rules, for {MAX_TYPES} types besides {OTHER}")
    for number, rule in enumerate(rules, 1):
        if not (0 < len(rule.name) <= _MAX_NAME_CHARACTERS and rule.name.isprintable()):
            raise UserError(f"{origin}: rule {number}: a name has 1 to {_MAX_NAME_CHARACTERS} characters, on one line")
        if rule.name in _TAKEN_NAMES:
            raise UserError(f"{origin}: rule {number}: a type cannot be named {rule.name!r}, as a column of counts is")
