"""The direction of imports, and the public API."""

import ast
import inspect
from functools import cache
from graphlib import TopologicalSorter

import pytest

import spmsd
import spmsd.analysis
import spmsd_client
from tests.support import ROOT

# A part may import only those in the rows above its own.
LAYERS = [
    "spmsd_client",
    "_support",
    "chemistry",
    "particle",
    "spectra selection",
    "calibration monitor",
    "pipeline",
    "store notify",
    "files",
    "config",
    "analysis",
    "api",
    "web",
    "service simulator",
    "cli",
    "__main__",
]
LEVEL = {name: level for level, row in enumerate(LAYERS) for name in row.split()}
SCIENCE = {"chemistry", "spectra", "calibration", "monitor", "analysis", "pipeline", "selection"}
SOCKETS = ("zmq", "socket", "spmsd_client.transport")


@cache
def modules():
    """Each module's name with its syntax tree."""
    trees = {}
    for folder in ("daemon", "clients"):
        for path in (ROOT / folder).glob("spmsd*/**/*.py"):
            name = ".".join(path.relative_to(ROOT / folder).with_suffix("").parts)
            trees[name.removesuffix(".__init__")] = ast.parse(path.read_text())
    return trees


def outside_functions(node):
    """What runs at import, and what is imported for type checkers alone."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.FunctionDef):
            yield from outside_functions(child)


def imported_by(module, walk=ast.walk):
    for node in walk(modules()[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in modules() else node.module


def part_of(module):
    """None for the package `spmsd` itself, which loads the public API on demand."""
    package, _, rest = module.partition(".")
    return (rest.partition(".")[0] or None) if package == "spmsd" else package


def imports():
    return {(module, other) for module in modules() for other in imported_by(module)}


def test_imports_point_one_way():
    assert {part_of(module) for module in modules()} - {None} <= LEVEL.keys()
    between_parts = {
        (module, other)
        for module, other in imports()
        if other in modules() and part_of(module) and part_of(other) not in (None, part_of(module))
    }
    assert {pair for pair in between_parts if LEVEL[part_of(pair[1])] >= LEVEL[part_of(pair[0])]} == set()


def test_no_modules_import_each_other_in_a_circle():
    # `spmsd` names the public API for type checkers, and its modules need only its version.
    graph = {module: set(imported_by(module, outside_functions)) - {"spmsd"} for module in modules()}
    assert set(TopologicalSorter(graph).static_order()) >= modules().keys()


def test_the_client_imports_nothing_of_the_daemon():
    of_client = {(module, other) for module, other in imports() if part_of(module) == "spmsd_client"}
    assert of_client
    assert {pair for pair in of_client if pair[1].partition(".")[0] == "spmsd"} == set()


def test_the_science_knows_no_socket():
    assert {pair for pair in imports() if part_of(pair[0]) in SCIENCE and pair[1].startswith(SOCKETS)} == set()


@pytest.mark.parametrize("package", [spmsd, spmsd.analysis, spmsd_client])
def test_every_public_name_is_documented(package):
    manual = (ROOT / "docs/python.md").read_text()
    for name in set(package.__all__) - {"__version__"}:
        assert inspect.getdoc(getattr(package, name))
        assert name in manual
