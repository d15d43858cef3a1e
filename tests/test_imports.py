"""Imports run one way: readers, imaging, thermal, results."""

import ast
from pathlib import Path

import pytest

import irpipe

PACKAGE = Path(irpipe.__file__).parent
LEAVES = {"_common", "errors"}
MAY_IMPORT = {
    "readers": LEAVES | {"imaging"},
    "imaging": LEAVES,
    "thermal": LEAVES,
    "settings": LEAVES | {"readers"},
    "report": LEAVES | {"_version"},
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
    names = set(imported((PACKAGE / layer).rglob("*.py")))
    parts = {name.split(".")[1] for name in names if name.startswith("irpipe.")}
    assert parts <= MAY_IMPORT[layer] | {layer}


@pytest.mark.parametrize("layer", ["imaging", "thermal"])
def test_the_mathematics_knows_nothing_of_files_labels_or_dask(layer):
    libraries = {name.split(".")[0] for name in imported((PACKAGE / layer).rglob("*.py"))}
    assert libraries.isdisjoint({"dask", "xarray", "pydantic", "pathlib", "h5py"})


def test_only_the_ways_in_know_of_the_demo():
    ways_in = {
        PACKAGE / "cli" / "demo.py",
        PACKAGE / "__init__.py",
        *(PACKAGE / "demo").glob("*.py"),
    }
    names = imported(set(PACKAGE.rglob("*.py")) - ways_in)
    assert not [name for name in names if name.startswith("irpipe.demo")]
