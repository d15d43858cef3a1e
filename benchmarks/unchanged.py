"""Shows that a change to the code has changed no result.

    python benchmarks/unchanged.py --record FOLDER --checkout OLD    # once, with the old code
    python benchmarks/unchanged.py --against FOLDER [CASE ...]       # with this checkout

Every pipeline is run on the demo, the fixtures, rendered tubes and, with IRPIPE_SAMPLES, the real
staves. Variables, tables, checks, warnings and assumptions are compared. Additions are allowed.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

ROOT = Path(__file__).resolve().parents[1]
# Rounding: float32 pixels, and iterations that stop at about this tolerance.
RELATIVE = 1e-5
STAVE = {"kind": "tube", "sets": 28, "length_mm": 2750, "inner_mm": 2.275, "wall_mm": 0.125}
STAVES = {
    "stave_steady": {
        "frames": {"path": "stave.img"},
        "surface": {"emissivity": 0.92},
        "exchanger": STAVE | {"material": "titanium"},
        "log": {"constants": {"inlet_C": 39.8, "outlet_C": 39.2, "flow_lpm": 1.1, "room_C": 20.2}},
        "rois": {"path": [[22, 190], [620, 190], [629, 201], [620, 212], [22, 211]]},
    },
    "stave_warming": {
        "pipeline": "surface",
        "frames": {"path": "frames"},
        "surface": {"emissivity": 0.92, "reflected_C": 22, "distance_m": 0},
        "registration": {"sets": 26},
        "rois": {"path": [[95, 232], [608, 233], [617, 243], [608, 253], [95, 253]]},
        "regions": {"ear": {"box": [82, 198, 118, 212], "emissivity": 0.8}},
    },
    "stave_cold": {
        "pipeline": "surface",
        "frames": {"path": "stave.npz", "units": "C"},
        "registration": {"sets": 26},
        "rois": {"path": [[82, 230], [600, 230], [608, 240], [600, 250], [82, 250]]},
    },
}


def write_sessions(folder):
    """Writes the inputs, and returns each case's session and pipeline."""
    from solved_tubes import solved

    import irpipe

    def variant(name, base, **changes):
        given = yaml.safe_load((base / "session.yaml").read_text(encoding="utf-8")) | changes
        (base / f"{name}.yaml").write_text(yaml.safe_dump(given), encoding="utf-8")
        return base / f"{name}.yaml"

    demo = irpipe.write_demo(folder / "demo", rate_hz=2)
    pipelines = ("thermography", "published", "surface", "sensors", "published-sensors")
    cases = {f"demo-{name}": (demo, name) for name in pipelines}
    roi_x, roi_y = (irpipe.run(demo, until="register")[f"roi_{a}"].values for a in "xy")
    ends = [
        [float(at[n, pair].mean()) for at in (roi_x, roi_y)]
        for n, pair in ((0, [0, 3]), (-1, [1, 2]))
    ]
    rows = [
        {"row": int(y.mean()), "columns": [int(x.min()) + 3, int(x.max()) - 3]}
        for x, y in zip(roi_x, roi_y, strict=True)
    ]
    for name, changes in {
        "ends": {"rois": {"inlet": ends[0], "outlet": ends[1]}, "fluid": "MEG-30%"},
        "rows": {"rois": rows, "calibration": "thermocouples"},
        "auto-start": {"frames": {"rate_hz": 2, "start_s": "auto"}, "calibration": "none"},
    }.items():
        cases[f"demo-{name}"] = variant(name, demo, **changes), None
    model = shutil.copy(ROOT / "fixtures" / "model-format-1" / "unit.yaml", demo)
    cases["demo-simulate"] = variant("simulate", demo, model=str(model)), "simulate"
    for name in ("sensors", "storage", "shell-and-tube", "evaporator", "evaporator-model"):
        cases[name] = shutil.copytree(ROOT / "fixtures" / name, folder / name), None
    for seed, driven in ((1, False), (2, False), (3, True), (4, True)):
        name = f"tube-{'source' if driven else 'room'}-{seed}"
        solved(seed, driven).filmed(folder / name)
        cases[name] = folder / name, None
    for name, given in STAVES.items() if os.environ.get("IRPIPE_SAMPLES") else ():
        (folder / name).mkdir()
        frames = Path(os.environ["IRPIPE_SAMPLES"], name, given["frames"]["path"])
        given = given | {"frames": given["frames"] | {"path": str(frames)}}
        (folder / name / "session.yaml").write_text(yaml.safe_dump(given), encoding="utf-8")
        cases[name] = folder / name, None
    return {name: (str(session), pipeline) for name, (session, pipeline) in cases.items()}


def differences(before, after):
    """A line for each thing in the results folder ``before`` that ``after`` lacks or changes."""
    import irpipe

    old, new = irpipe.open_results(before), irpipe.open_results(after)
    for name, was in old.variables.items():
        now = new.variables.get(name)
        if now is None or (now.dims, now.shape) != (was.dims, was.shape):
            yield f"{name} is missing, or has another shape"
        elif was.dtype.kind != "f":
            if not (was.values == now.values).all():
                yield f"{name}: {was.values.ravel()[:3]} became {now.values.ravel()[:3]}"
        elif (np.isnan(was.values) != np.isnan(now.values)).any():
            yield f"{name} has other gaps"
        elif np.isfinite(was.values).any():
            apart, size = np.nanmax(np.abs(was.values - now.values)), np.nanmax(np.abs(was.values))
            if apart > RELATIVE * size + 1e-12:
                yield f"{name} differs by {apart:.3g} in {size:.3g}"
        if now is not None and was.attrs.get("units") != now.attrs.get("units"):
            yield f"{name} has another unit"
    for table in before.glob("*.csv"):
        columns = list(pd.read_csv(table, nrows=0))
        if not (after / table.name).exists():
            yield f"{table.name} is missing"
        elif list(pd.read_csv(after / table.name, nrows=0))[: len(columns)] != columns:
            yield f"{table.name} has other columns, or another order"
    said = [json.loads((folder / "summary.json").read_bytes()) for folder in (before, after)]
    for key in ("checks", "warnings", "assumptions"):
        yield from (f"{key}, lost: {line}" for line in said[0][key] if line not in said[1][key])
        yield from (f"{key}, new: {line}" for line in said[1][key] if line not in said[0][key])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    folders = parser.add_mutually_exclusive_group(required=True)
    folders.add_argument("--record", type=Path)
    folders.add_argument("--against", type=Path)
    parser.add_argument("--checkout", type=Path, help="the code to record, if not this one")
    parser.add_argument("--list", action="store_true", help="with --against, name the cases")
    given = parser.parse_args()
    checkout = (given.checkout or ROOT).resolve()
    sys.path[:0] = [str(checkout), str(checkout / "tests" / "support")]
    warnings.simplefilter("ignore")
    import irpipe

    folder = (given.record or given.against).resolve()
    if given.record:
        cases = write_sessions(folder / "sessions")
        for name, (session, pipeline) in cases.items():
            irpipe.run(session, pipeline=pipeline, out=folder / name)
        (folder / "cases.json").write_text(json.dumps(cases), encoding="utf-8")
        return 0
    cases = json.loads((folder / "cases.json").read_bytes())
    if given.list:
        print(*cases)
        return 0
    changed = 0
    for name in given.cases or cases:
        with tempfile.TemporaryDirectory() as out:
            irpipe.run(cases[name][0], pipeline=cases[name][1], out=out)
            lines = list(differences(folder / name, Path(out)))
        print(f"{name}: {'CHANGED' if lines else 'unchanged'}", *lines, sep="\n  ", flush=True)
        changed += bool(lines)
    return min(changed, 1)


if __name__ == "__main__":
    sys.exit(main())
