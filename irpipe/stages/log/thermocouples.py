"""Calibrates the surface thermocouples against the table of a water bath."""

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.readers.logs.bath import (
    Bath,
    Calibration,
    calibrations,
    check_calibrations,
    read_bath,
    warn_of_extrapolation,
)
from irpipe.thermal.tube import thermocouples_among


def session_bath(job: Job) -> Bath | None:
    """The bath table that session.yaml names, if any."""
    given = job.settings.thermocouples.calibration
    if given is None:
        return None
    path = job.path(given)
    if not path.is_file():
        raise job.refusal(
            f"thermocouples.calibration is {given!r}, but there is no {path}. Correct the path."
        )
    job.reads([path])
    return read_bath(path, job)


@built_in(
    "thermocouples",
    "balance",
    needs=("cold_in_C",),
    may_use=("tc*_C",),
    settings=("thermocouples.calibration",),
    opens={"bath": session_bath},
)
def thermocouples(data: xr.Dataset, job: Job, *, bath: Bath | None) -> xr.Dataset:
    """Fits true = gain x reading + offset for each column of the bath, and corrects the log's."""
    if bath is None:
        return data
    logged = {name: data[name] for name in thermocouples_among(data.data_vars)}
    headings = {name: one.attrs.get("logged_as", name) for name, one in logged.items()}
    each, fitted = calibrations(bath, headings, job)
    warn_of_extrapolation(bath, fitted, {name: one.values for name, one in logged.items()}, job)
    check_calibrations(bath, each, job)
    corrected = {
        name: logged[name]
        .copy(data=fit.line.at(logged[name]))
        .assign_attrs(calibrated_by=fit.heading)
        for name, fit in fitted.items()
    }
    return _with_fits(data.assign(corrected), bath, each)


def _with_fits(data: xr.Dataset, bath: Bath, fits: list[Calibration]) -> xr.Dataset:
    names = np.array([fit.heading for fit in fits], dtype=str)
    residual_K = np.transpose([fit.residual_K for fit in fits])
    worst_K = np.nanmax(np.abs(residual_K))
    each = "bath_thermocouple"
    gains, offsets = np.transpose([(fit.line.slope, fit.line.intercept) for fit in fits])
    rms_K = np.sqrt(np.nanmean(residual_K**2, axis=0))
    points = np.arange(1, len(bath.table) + 1)
    return data.assign_coords(
        bath_thermocouple=labelled(each, names, "1", "Thermocouple, as headed in the bath table"),
        bath_point=labelled("bath_point", points, "1", "Row of the bath table"),
        bath_reference_C=labelled("bath_point", bath.reference_C, "degC", "Bath temperature"),
    ).assign(
        thermocouple_gain=labelled(each, gains, "1", "Gain of the calibration"),
        thermocouple_offset_K=labelled(each, offsets, "K", "Offset of the calibration, at 0 C"),
        thermocouple_rms_K=labelled(each, rms_K, "K", "RMS residual of the calibration"),
        thermocouple_residual_K=labelled(
            ("bath_point", each), residual_K, "K", "Calibrated reading less the bath's"
        ),
        thermocouple_residual_max_K=scalar(worst_K, "K", "Largest calibration residual"),
    )
