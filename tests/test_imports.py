"""Imports run one way, and a run imports only what it needs."""

import ast
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import irpipe

PACKAGE = Path(irpipe.__file__).parent
# Each part may import only those on earlier lines.
LAYERS = (
    ("_version", "errors"),
    ("_common",),
    ("imaging", "thermal"),
    ("readers",),
    ("settings",),
    ("rig",),
    ("report", "results"),
    ("engine",),
    ("stages",),
    ("studies",),
    ("plots", "campaign", "viewer", "demo"),
    ("cli",),
    ("__init__", "__main__"),
)
RANK = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}


def files_of(part):
    return [*(PACKAGE / part).rglob("*.py"), *PACKAGE.glob(f"{part}.py")]


def imported(files):
    """Every name, including those imported inside a function or only for annotations."""
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", RANK)
def test_a_part_imports_only_from_below(part):
    ours = {name for name in imported(files_of(part)) if name.split(".")[0] == "irpipe"}
    parts = {name: [*name.split("."), "__init__"][1] for name in ours}
    assert [n for n, other in parts.items() if other != part and RANK[other] >= RANK[part]] == []


def test_the_tree_the_layers_and_the_manual_agree():
    folders = {file.parent.name for file in PACKAGE.glob("*/__init__.py")}
    assert folders | {file.stem for file in PACKAGE.glob("*.py")} == set(RANK)
    manual = (PACKAGE.parent / "docs" / "structure.md").read_text(encoding="utf-8")
    described = dict(re.findall(r"^\| `(\w+)/` \|(.*)", manual.split("## What is")[0], flags=re.M))
    assert set(described) == folders
    assert [RANK[folder] for folder in described] == sorted(map(RANK.get, described))
    for folder in described:
        inner = {file.parent.name for file in (PACKAGE / folder).glob("*/__init__.py")}
        assert inner == set(re.findall(r"`(\w+)/`", described[folder])), folder


@pytest.mark.parametrize("part", ["imaging", "thermal"])
def test_the_mathematics_knows_nothing_of_files_labels_or_dask(part):
    libraries = {name.split(".")[0] for name in imported(files_of(part))}
    assert libraries.isdisjoint({"dask", "xarray", "pydantic", "pathlib", "h5py"})


def modules_after(program, *arguments):
    """The modules that a new process holds once the program has run."""
    report = "import atexit, json, sys; atexit.register(lambda: print(json.dumps([*sys.modules])))"
    command = [sys.executable, "-c", f"{report}\n{program}", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return set(json.loads(done.stdout.splitlines()[-1]))


COMMAND = "from irpipe.cli import main; main()"


@pytest.mark.parametrize("session", ["sensors", "storage"])
def test_a_command_with_no_camera_imports_neither_dask_nor_opencv(fixtures, tmp_path, session):
    folder = shutil.copytree(fixtures / session, tmp_path / session)
    modules = modules_after(COMMAND, "run", folder, "--quiet")
    assert (folder / "results" / "report.html").is_file()
    assert modules.isdisjoint({"dask", "distributed", "cv2", "numba"})


def test_python_needs_no_dask_for_a_run_with_no_camera(fixtures):
    # xarray imports dask wherever it can, so it has to be taken away to show that we do not.
    program = "sys.modules['dask'] = None; import irpipe; irpipe.run(sys.argv[1])"
    assert "cv2" not in modules_after(program, fixtures / "sensors")


def test_the_cameras_pipeline_imports_no_study_and_not_the_demo(demo_session, tmp_path):
    modules = modules_after(COMMAND, "run", demo_session, "--out", tmp_path, "--quiet")
    assert "irpipe.stages.frames" in modules
    assert not [name for name in modules if name.startswith(("irpipe.studies", "irpipe.demo"))]


def test_a_glycol_spares_coolprops_slow_start_and_leaves_it_usable():
    program = """
from importlib.metadata import version
from irpipe.thermal.fluids import named_fluid
density = named_fluid("MEG-30%").density(26.85)
assert "CoolProp" not in sys.modules or version("CoolProp")[0] in "67"
import CoolProp
from CoolProp.CoolProp import PropsSI
# 0.01 kg/m3 allows for our table's interpolation.
assert abs(density - CoolProp.CoolProp.PropsSI("D", "T", 300, "P", 2e6, "INCOMP::MEG-30%")) < 0.01
assert named_fluid("ethanol").liquid_C[0] + 273.15 >= PropsSI("Tmin", "ethanol") - 1e-9
"""
    assert "CoolProp" in modules_after(program)
