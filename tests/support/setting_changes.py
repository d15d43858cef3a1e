"""For every key of session.yaml, a value that would matter to a run that used the key.

Each entry is a place, what must stand there for its keys to be valid, and the keys' new values.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from irpipe.demo.measured import MeasuredRun
from irpipe.demo.scene import Mishaps, Person, Scene
from irpipe.demo.session import write_session

ROOT = Path(__file__).parents[2]
PIPELINES = list(yaml.safe_load((ROOT / "pipelines.yaml").read_text(encoding="utf-8")))
RIGS = ("storage", "shell-and-tube", "evaporator", "evaporator-model")
COIL = {"sets": 14, "coil_diameter_mm": 112.5, "tube_height_mm": 7.94, "tube_width_mm": 12.71}
TUBE = {"kind": "tube", "sets": 14, "length_mm": 5000, "inner_mm": 12, "wall_mm": 1}
SHELL = {
    **{"tubes": 31, "tube_inner_mm": 5.334, "tube_outer_mm": 6.35},
    **{"length_mm": 200.025, "shell_inner_mm": 51.435},
}
ENDS = {"inlet": [9.5, 19.5], "outlet": [149.5, 19.5]}

_PATH = {"path": list(ENDS.values()), "snap": False}
_MARKS = [[0, 0, 0, 0], [100, 0, 570, 0]]
_UNIT = {"other_fluid": "MEG-30%", "arrangement": "parallel", "outlet_lag_s": 9, "inlet_lag_s": 7}
_FILMED = _UNIT | {
    "sets": 7,
    "thermocouple_weight": 0.9,
    "convection_factor": 2,
    "heater": "outside",
    "wall_mm": 1.2,
    "material": "aluminium",
    "metal_conductivity_W_mK": 20,
    "metal_specific_heat_J_kgK": 900,
    "empty_mass_kg": 5,
    "set_area_m2": [0.1] * 7 + [0.2] * 7,
    "thermocouple_positions": {f"tc{n}_C": n / 20 for n in range(1, 9)},
}
_MATERIAL = {
    **{"name": "brass", "density_kg_m3": 5000},
    **{"specific_heat_J_kgK": 900, "conductivity_W_mK": 20},
}
_FLUID = {
    **{"name": "MEG-30%", "density_kg_m3": 900, "specific_heat_kJ_kgK": 3.5},
    **{"viscosity_Pa_s": 0.003, "conductivity_W_mK": 0.4},
}
_OPTICS = {
    **{"emissivity": 0.7, "reflected_C": 35, "distance_m": 20, "humidity_percent": 95},
    **{"air_C": 40, "window_C": 50, "window_transmission": 0.7},
}
# Air and a window act only where there are some.
_THROUGH = {"emissivity": 0.9, "reflected_C": 21, "distance_m": 3, "window_transmission": 0.9}

CHANGES = [
    ("", None, {"integration": "rectangle", "refrigerant": "R410A", "initial_C": 45}),
    ("", None, {"model": "missing.yaml", "reference": "missing"}),
    (
        "exchanger",
        COIL | {"wall_mm": 1.52},
        _FILMED
        | {"kind": "tube", "preset": "R3-36", "tubes_per_set": 3, "coil_diameter_mm": 90}
        | {"set_length_mm": 70, "tube_height_mm": 9, "tube_width_mm": 11, "turn_length_mm": 400}
        | {"set_volume_m3": 2e-4, "exchanges_with": "room"},
    ),
    (
        "exchanger",
        TUBE,
        _FILMED | {"kind": "coil", "length_mm": 3000, "inner_mm": 9, "exchanges_with": "source"},
    ),
    (
        "",
        {"exchanger": TUBE | {"exchanges_with": "heater"}, "log": {"constants": {"power_W": 8000}}},
        {"exchanger.heater": "outside", "accuracy.power_fraction": 0.1}
        | {"accuracy.room_loss_fraction": 0.5, "accuracy.convection_fraction": 0.4},
    ),
    ("exchanger", COIL | {"wall_mm": 1, "tube_height_mm": 12.71}, {"tube_shape": "round"}),
    (
        "exchanger",
        TUBE | {"exchanges_with": "inner_tube"},
        {"inner_tube_outer_mm": 9, "inner_tube_wall_mm": 2, "other_fluid": "MEG-30%"},
    ),
    ("exchanger", {"arrangement": "counter"}, _UNIT),
    (
        "exchanger",
        SHELL,
        {"tubes": 25, "tube_inner_mm": 5, "tube_outer_mm": 7, "length_mm": 300}
        | {"shell_inner_mm": 70, "arrangement": "parallel", "tube_side": "hot"}
        | {"shell_fluid": "MEG-30%"},
    ),
    (
        "exchanger",
        {"preset": "NIST-W"},
        {"preset": "NIST-E", "rows": 2, "tubes_per_row": 12, "circuits": [list(range(1, 55))]}
        | {"length_mm": 700, "tube_pitch_mm": 30, "row_pitch_mm": 25, "tube_outer_mm": 11}
        | {"tube_inner_mm": 8, "fin_pitch_mm": 3, "fin_thickness_mm": 0.2, "wave_slope": 0.5}
        | {"fin_conductivity_W_mK": 100, "fins_cut": True, "arrangement": "parallel"}
        | {"air_factor": 0.7, "shape_factor": 0.2, "friction_factor": 3}
        | {"tune_air": "no such test", "tune_conduction": "no such test"},
    ),
    ("exchanger.material", {"name": "copper"}, _MATERIAL),
    ("exchanger.shell_fluid", {"name": "water"}, _FLUID),
    ("exchanger.other_fluid", {"name": "water"}, _FLUID),
    ("fluid", {"name": "water"}, _FLUID),
    (
        "frames",
        None,
        {"path": "missing", "rate_hz": 0.9, "start_s": 3, "units": "F", "shape": [20, 160]}
        | {"scale_K": 0.04, "offset_C": -100, "variable": "missing", "axes": ["time", "x", "y"]},
    ),
    ("camera", _THROUGH, _OPTICS | {"planck_b_K": 3000, "planck_f": 1.9}),
    ("surface", _THROUGH, _OPTICS),
    (
        "log",
        None,
        {"path": "missing.csv", "sheet": "missing", "columns": {"time_s": "missing"}}
        | {"units": {"temperature": "F"}, "constants": {"room_C": 30}, "date_order": "mdy"}
        | {"rate_hz": 0.5, "header_row": 2, "first_row": 3, "separator": ";", "decimal": ","}
        | {"encoding": "utf-16-le", "step_s": 20},
    ),
    ("rois", ENDS, {"inlet": [20, 19.5], "outlet": [140, 19.5]}),
    (
        "rois",
        _PATH,
        {"path": [[20, 19], [140, 19]], "width_px": 15, "snap": True},
    ),
    ("rois", {"path": _PATH["path"]}, {"trace": True}),
    ("rois", {"paths": {"a": _PATH["path"]}}, {"width_px": 15, "snap": False, "trace": True}),
    ("rois", {"paths": {"a": _PATH["path"]}}, {"paths": {"a": [[20, 19], [140, 19]]}}),
    (
        "",
        {"exchanger": TUBE, "rois": {"paths": {"a": {"path": _PATH["path"]}}}},
        {
            f"rois.paths.a.{key}": value
            for key, value in {"path": [[20, 19], [140, 19]], "length_mm": 4000}.items()
        }
        | {"rois.paths.a.width_px": 15, "rois.paths.a.snap": False, "rois.paths.a.trace": True},
    ),
    ("rois.0", {"row": 19, "columns": [10, 150]}, {"row": 3, "columns": [10, 50]}),
    ("rois.0", {"column": 50, "rows": [15, 25]}, {"column": 90, "rows": [0, 25]}),
    ("regions.a", {"box": [20, 15, 40, 25]}, {"box": [90, 15, 99, 25], "emissivity": 0.5}),
    ("regions.a", {"circle": [20, 20, 4]}, {"circle": [90, 20, 4]}),
    ("regions.a", {"polygon": [[9, 9], [40, 9], [9, 30]]}, {"polygon": [[9, 9], [90, 9], [9, 30]]}),
    (
        "regions.a",
        {"box": [60, 5, 85, 35], "tube_is": "insulated"},
        {"tube_is": "hidden", "outer_mm": 90},
    ),
    ("scale", {"points": _MARKS}, {"points": [[0, 0, 0, 0], [100, 0, 300, 0]]}),
    ("registration", None, {"inlet": "right", "sets": 5}),
    ("tracking", {"follow": True}, {"follow": False}),
    ("tracking", None, {"obstruction": False, "max_rate_K_s": 1e-3}),
    # On a coil, other signs give an obstruction away too.
    ("", {"exchanger": TUBE, "rois": _PATH}, {"tracking.min_edge_K": 50}),
    ("calibration", None, {"against": "thermocouples", "regions": {"missing": 60}}),
    (
        "accuracy",
        None,
        {"temperature_K": 0.5, "flow_fraction": 0.05, "heat_capacity_fraction": 0.05}
        | {"emissivity": 0.1, "convection_fraction": 0.4, "camera_K": 0.2}
        | {
            "pressure_fraction": 0.1,
            "quality": 0.2,
            "room_K": 4,
            "camera_drift_K": 2,
            "camera_scatter_K": 2,
        },
    ),
    ("dead_time", None, {"seconds": 3}),
    (
        "dead_time",
        {"hose_length_m": 1, "hose_bore_mm": 10},
        {"hose_length_m": 5, "hose_bore_mm": 20},
    ),
    ("thermocouples", None, {"calibration": "missing.csv"}),
    ("maldistribution", None, {"test": "no such test", "bottom_over_top": [1.2]}),
    ("draws", None, {"summary": 9, "flow_change_fraction": 50, "steady_from_s": 20}),
]


def filmed(folder):
    """Writes a small session with a camera, on which most keys have something to act."""
    # A passer-by, for the keys that tell an obstruction.
    mishaps = Mishaps(people=(Person(24, width_px=30),))
    scene = Scene(14, 160, 40, (79.5, 19.5), 0, px_per_set=10, thickness_px=14, mishaps=mishaps)
    run, times = MeasuredRun(), np.r_[1:31, 40:201:10].astype(float)
    log = run.log(times)
    # A second draw, for the keys that split a log.
    log.loc[times > 140, "flow_lpm"] *= 1.3
    settings = {"exchanger": "R4-36", "rois": ENDS}
    write_session(folder, scene, run.surface_C, log, times, rate_hz=1, **settings)


def session_for(pipeline, folder):
    """A small session that the pipeline can run, and its settings."""
    if pipeline in RIGS:
        shutil.copytree(ROOT / "fixtures" / pipeline, folder)
    else:
        filmed(folder)
    given = yaml.safe_load((folder / "session.yaml").read_text(encoding="utf-8"))
    if "sensors" in pipeline:
        given = {}
    if pipeline == "simulate":
        given = {"model": str(ROOT / "fixtures" / "model-format-1" / "unit.yaml")}
    if pipeline == "evaporator-model":
        pd.read_csv(folder / "log.csv").tail(1).to_csv(folder / "log.csv", index=False)
        given["maldistribution"] = {"bottom_over_top": []}
    return given
