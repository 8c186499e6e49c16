"""The direction of imports, and the public API."""

import ast
import inspect

import pytest

import spmsd
import spmsd.analysis
import spmsd_client
from tests.support import ROOT

# A part may import those in the rows above its own.
LAYERS = [
    "spmsd_client",
    "_support",
    "particle chemistry",
    "spectra selection",
    "calibration monitor simulator",
    "pipeline store",
    "analysis files",
    "config",
    "web api service",
    "cli",
    "__main__",
]
LEVEL = {name: level for level, row in enumerate(LAYERS) for name in row.split()}
SCIENCE = {"chemistry", "spectra", "calibration", "monitor", "analysis", "pipeline"}


def imports():
    for folder in ("daemon", "clients"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT / folder).with_suffix("").parts
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import | ast.ImportFrom) and parts != ("spmsd", "__init__"):
                    prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    for names in ((prefix + alias.name).split(".") for alias in node.names):
                        yield parts[parts[0] == "spmsd"], names[names[0] == "spmsd"]


def test_imports_point_one_way():
    assert {(own, other) for own, other in imports() if own != other and LEVEL.get(other, -1) > LEVEL[own]} == set()


def test_the_science_knows_no_socket_and_the_clients_no_science():
    assert {
        pair for pair in imports() if pair[0] in SCIENCE and pair[1] in ("zmq", "socket", "transport", "journal")
    } == set()
    assert {other for own, other in imports() if own == "spmsd_client"} & SCIENCE == set()


@pytest.mark.parametrize("package", [spmsd, spmsd.analysis, spmsd_client])
def test_every_public_name_is_documented(package):
    manual = (ROOT / "docs/python.md").read_text()
    for name in set(package.__all__) - {"__version__"}:
        assert inspect.getdoc(getattr(package, name))
        assert name in manual
