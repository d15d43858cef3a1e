"""Imports run one way: readers, imaging, thermal, results."""

import ast
import re
from pathlib import Path

import pytest

import irpipe

PACKAGE = Path(irpipe.__file__).parent
LEAVES = {"_common", "errors", "_version"}
_ANALYSIS = {"readers", "imaging", "thermal", "settings", "engine"}
# A layer, or only a part of it.
MAY_IMPORT = {
    "_common": set(),
    "readers": {"imaging.radiometry"},
    "imaging": set(),
    "thermal": set(),
    "settings": {"readers"},
    "report": set(),
    "results": set(),
    "engine": {"readers", "settings", "results", "report", "stages._shared"},
    "stages": _ANALYSIS | {"report.figure", "models.file", "models.inlets"},
    "campaign": {"readers", "thermal", "settings", "results", "report"},
    "models": _ANALYSIS | {"stages._shared", "campaign", "results", "report"},
    "viewer": _ANALYSIS | {"stages", "results", "report"},
    "demo": {"report.chart"},
    "cli": _ANALYSIS | {"stages._shared", "report", "models", "viewer", "campaign", "demo"},
}


def imported(files):
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_from_below(layer):
    allowed = tuple(f"irpipe.{part}." for part in MAY_IMPORT[layer] | LEAVES | {layer})
    # The registry looks through the stages' package, to find them by name.
    ours = {n for n in imported((PACKAGE / layer).rglob("*.py")) if n.startswith("irpipe.")}
    assert {name for name in ours if not name.startswith(allowed)} <= {"irpipe.stages"}


def test_the_tree_the_layers_and_the_manual_agree():
    folders = {file.parent.name for file in PACKAGE.glob("*/__init__.py")}
    manual = (PACKAGE.parent / "docs" / "structure.md").read_text(encoding="utf-8")
    table = manual.split("\n\n")[1]
    described = dict(re.findall(r"^\| `(\w+)/` \|(.*)", table, flags=re.M))
    assert folders == set(described) == set(MAY_IMPORT)
    for folder in set(described) - {"cli"}:
        inner = {file.parent.name for file in (PACKAGE / folder).glob("*/__init__.py")}
        assert inner == set(re.findall(r"`(\w+)/`", described[folder])), folder


def test_no_stage_imports_another():
    files = list((PACKAGE / "stages").rglob("*.py"))
    stages = tuple(
        ".".join([*file.relative_to(PACKAGE.parent).with_suffix("").parts, ""])
        for file in files
        if "\n@stage(" in file.read_text(encoding="utf-8")
    )
    assert len(stages) > 20
    assert [name for name in imported(files) if f"{name}.".startswith(stages)] == []


@pytest.mark.parametrize("layer", ["imaging", "thermal"])
def test_the_mathematics_knows_nothing_of_files_labels_or_dask(layer):
    libraries = {name.split(".")[0] for name in imported((PACKAGE / layer).rglob("*.py"))}
    assert libraries.isdisjoint({"dask", "xarray", "pydantic", "pathlib", "h5py"})


def test_only_the_ways_in_know_of_the_demo():
    ways_in = {
        PACKAGE / "cli" / "commands.py",
        PACKAGE / "__init__.py",
        *(PACKAGE / "demo").glob("*.py"),
    }
    names = imported(set(PACKAGE.rglob("*.py")) - ways_in)
    assert not [name for name in names if name.startswith("irpipe.demo")]
