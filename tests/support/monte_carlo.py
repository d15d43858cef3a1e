"""Draws instrument errors at random and runs the real stages on each faulty recording."""

import numpy as np
from thermal_cases import analyse, carry_on, new_job

from irpipe.settings.exchanger import PRESETS
from irpipe.settings.sensors import Accuracy
from irpipe.thermal.tube import wall_at

EMISSIVITY, ROOM_C, NOISE_K = 0.862, 22.0, 0.01
SURFACE = {"emissivity": EMISSIVITY, "reflected_C": ROOM_C}
HEAT_RATES = (
    "flow_kW",
    "storage_kW",
    "total_kW",
    "set_flow_kW",
    "set_storage_kW",
    "set_total_kW",
    "drain_kW",
)
NAMES = (*HEAT_RATES, "metal_storage_kW", "water_C", "cold_out_predicted_C")


def with_wrong_emissivity(surface_C, ratio):
    """What is reported when the true emissivity is ``ratio`` times the one assumed."""
    surface, room = (1 / np.expm1(1420.1 / (t + 273.15)) for t in (surface_C, ROOM_C))
    return 1420.1 / np.log1p(1 / (room + ratio * (surface - room))) - 273.15


def _faulty(log, surface_C, unit, random):
    stated = Accuracy()

    def error(limit, size=None):
        return random.normal(0, limit / 1.96, size)

    sensors = ("cold_in_C", "cold_out_C", "hot_in_C", "hot_out_C")
    log = log.assign(
        **{name: log[name] + error(stated.temperature_K) for name in sensors},
        flow_lpm=log["flow_lpm"] * (1 + error(stated.flow_fraction)),
    )
    seen_C = with_wrong_emissivity(surface_C, 1 + error(stated.emissivity) / EMISSIVITY)
    seen_C += random.normal(0, NOISE_K, surface_C.shape)
    # h acts only through h A, so a wrong area stands for a wrong h.
    turn_mm = PRESETS[unit]["turn_length_mm"] * (1 + error(stated.convection_fraction))
    kept = {key: PRESETS[unit][key] for key in ("set_volume_m3", "empty_mass_kg")}
    exchanger = {"preset": unit, "turn_length_mm": turn_mm, **kept}
    data = analyse(log, seen_C, exchanger, until="calibrate")
    # Calibration leaves no drift or scatter at the first row. They set in as the walls move.
    moved_K = np.maximum.accumulate(np.abs(surface_C - surface_C[0]).mean(axis=1))
    left_K = np.outer(
        -np.expm1(-moved_K / 0.5),
        error(stated.camera_drift_K) + error(stated.camera_scatter_K, seen_C.shape[1]),
    )
    data["surface_C"] += left_K
    if "thermocouple_C" in data:
        data["camera_at_thermocouple_C"] += wall_at(left_K, data["thermocouple_position"].values)
    data = carry_on(data, new_job(exchanger), "calibrate", until="balance")
    capacity = 1 + error(stated.heat_capacity_fraction)
    return {name: data[name].values * (capacity if name in HEAT_RATES else 1) for name in NAMES}


def stated_and_drawn(log, surface_C, unit, draws, seed=0):
    """For each result, its stated uncertainty and 1.96 standard deviations of the draws."""
    random = np.random.default_rng(seed)
    noisy_C = surface_C + random.normal(0, NOISE_K, surface_C.shape)
    found = analyse(log, noisy_C, unit, until="uncertainty", noise_K=NOISE_K, surface=SURFACE)
    runs = [_faulty(log, surface_C, unit, random) for _ in range(draws)]
    return {
        name: (
            found[found[name].attrs["ancillary_variables"]].values,
            1.96 * np.std([run[name] for run in runs], axis=0, ddof=1),
        )
        for name in NAMES
    }
