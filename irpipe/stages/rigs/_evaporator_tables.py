"""The evaporator model's solutions as tables of tests, circuits and tubes."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled
from irpipe.thermal.exchange import ratio
from irpipe.thermal.rigs.finned.coil import Coil
from irpipe.thermal.rigs.finned.solver import Solution

# For each table, its dimension beside `test`, and each column's field of Solution, scale and label.
_TABLES: dict[tuple[str, ...], dict[str, tuple[str, float, str, str]]] = {
    ("runs",): {
        "predicted_kW": ("total_W", 1e-3, "kW", "Predicted capacity"),
        "predicted_sensible_kW": ("sensible_W", 1e-3, "kW", "Predicted sensible capacity"),
        "predicted_latent_kW": ("latent_W", 1e-3, "kW", "Predicted latent capacity"),
        "predicted_air_out_C": ("air_out_C", 1, "degC", "Predicted outlet air"),
        "predicted_refrigerant_kg_s": ("total_kg_s", 1, "kg/s", "Predicted refrigerant flow"),
        "predicted_superheat_K": ("mixed_superheat_K", 1, "K", "Predicted overall superheat"),
        "target_missed_K": ("missed_K", 1, "K", "How far the worst exit is from its target"),
        "energy_imbalance": ("imbalance", 1, "1", "Air less refrigerant side, over the air side"),
    },
    ("circuits", "circuit"): {
        "circuit_flow_kg_s": ("kg_s", 1, "kg/s", "Refrigerant flow"),
        "circuit_exit_C": ("exit_C", 1, "degC", "Exit temperature"),
        "circuit_exit_quality": ("exit_quality", 1, "1", "Exit quality"),
        "circuit_superheat_K": ("superheat_K", 1, "K", "Exit superheat"),
        "circuit_pressure_drop_kPa": ("pressure_drop_Pa", 1e-3, "kPa", "Pressure drop"),
    },
    ("tubes", "tube"): {
        "tube_step": ("step", 1, "1", "Place along the circuit, from its inlet"),
        "tube_wall_C": ("wall_C", 1, "degC", "Wall temperature"),
        "tube_refrigerant_C": ("refrigerant_C", 1, "degC", "Refrigerant leaving the tube"),
        "tube_quality": ("quality", 1, "1", "Quality leaving the tube"),
        "tube_heat_W": ("heat_W", 1, "W", "Heat into the refrigerant"),
        "tube_air_heat_W": ("air_heat_W", 1, "W", "Heat from the air"),
        "tube_latent_heat_W": ("latent_heat_W", 1, "W", "Latent heat from the air"),
    },
}
_ERRORS = {"predicted_kW": "error", "predicted_sensible_kW": "sensible_error"}
_FIRST = ("predicted_kW", "predicted_sensible_kW", "predicted_latent_kW")


def tables(
    coil: Coil, names: list[str], solutions: list[Solution | None], measured: dict[str, Array]
) -> dict[str, xr.Variable]:
    """Each prediction, followed by its measurement if the log has one. ``names`` are circuits'."""
    sizes = {"circuit": len(names), "tube": coil.centres.size}
    found = _layout(coil, names)
    for (table, *dims), columns in _TABLES.items():
        empty, prefix = np.full([sizes[dim] for dim in dims], np.nan), f"{table[:-1]}_"
        for name, (field, scale, unit, words) in columns.items():
            values = scale * np.array([getattr(one, field, empty) for one in solutions])
            beside = {name: (values, unit, words)}
            if not np.isnan(measured.get(name, np.nan)).all():
                stem = name.removeprefix("predicted_").removeprefix(prefix)
                words = words.removeprefix("Predicted ").lower()
                other = f"{prefix if dims else ''}measured_{stem}"
                beside[other] = measured[name], unit, f"Measured {words}"
                if name in _ERRORS:
                    error = ratio(values, measured[name]) - 1
                    beside[_ERRORS[name]] = error, "1", f"Relative error of the {words}"
            found |= {
                key: labelled(("test", *dims), *one, table=table, column=key.removeprefix(prefix))
                for key, one in beside.items()
            }
    return {name: found[name] for name in _FIRST if name in found} | found


def _layout(coil: Coil, names: list[str]) -> dict[str, xr.Variable]:
    circuit = {tube: n for n, tubes in zip(names, coil.circuits, strict=True) for tube in tubes}
    tubes = np.arange(coil.centres.size)
    rows = tubes // coil.tubes_per_row + 1
    columns = {
        "circuit": ([circuit[tube] for tube in tubes.tolist()], "1", "Circuit"),
        "row": (rows, "1", "Row, along the air"),
        "depth_mm": (1e3 * coil.row_pitch_m * (rows - 0.5), "mm", "Depth along the air"),
        "height_mm": (1e3 * coil.heights_m, "mm", "Height above the bottom of the coil"),
    }
    return {
        "circuit": labelled("circuit", names, "1", "Circuit"),
        "tube": labelled("tube", tubes + 1, "1", "Tube"),
    } | {
        f"tube_{name}": labelled("tube", *one, table="tubes", column=name)
        for name, one in columns.items()
    }
