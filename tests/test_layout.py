"""Imports run one way through the package, and never in a circle."""

import ast
from graphlib import TopologicalSorter

from helpers import ROOT

# Each may import only itself and those before it. Lone modules have their place among them.
LAYERS = [
    "errors",
    "version",
    "arrays",
    "times",
    "source",
    "phrases",
    "hyperfine",
    "rest_frequencies",
    "facts",
    "findings",
    "grouping",
    "settings",
    "simulate",
    "method",
    "readers",
    "effects",
    "results",
    "products",
    "stages",
    "workflow",
    "api",
    "cli",
    "__main__",
]


def imports():
    files = (ROOT / "scripts").rglob("*.py")
    files = {".".join(f.relative_to(ROOT / "scripts").with_suffix("").parts): f for f in files}
    graph = {}
    for module, file in files.items():
        nodes = (n for n in ast.walk(ast.parse(file.read_bytes())) if isinstance(n, ast.ImportFrom))
        named = [(n.module, f"{n.module}.{alias.name}") for n in nodes for alias in n.names]
        graph[module] = {name for pair in named for name in pair if name in files}
    del graph["fpsw.__init__"]  # it hands out the API when first asked
    return graph


def test_no_import_runs_upward_or_in_a_circle():
    graph = imports()
    TopologicalSorter(graph).prepare()
    rank = {module: LAYERS.index(module.split(".")[1]) for module in graph}
    assert not [(own, other) for own in graph for other in graph[own] if rank[other] > rank[own]]
