"""Each figure of the report, as a function of the results that returns a matplotlib Figure.

Each takes ``results``, as `irpipe.run` or `irpipe.open_results` gives them, and ``ax=`` to draw
into axes of your own. It raises InputError if the results have nothing for it to draw. Where the
results have branches in parallel, ``branch=`` names the one whose sets are to be drawn.

Examples
--------
>>> results = irpipe.open_results("my-run")  # doctest: +SKIP
>>> irpipe.plots.heat_history(results).savefig("heat.pdf")  # doctest: +SKIP
"""

import inspect
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from irpipe._common.branches import branch_names as _branch_names
from irpipe._common.branches import one_branch as _one_branch
from irpipe._common.branches import whole_rig as _whole_rig
from irpipe._common.files import write_safely as _write_safely
from irpipe.errors import InputError
from irpipe.errors import suggestion as _suggestion
from irpipe.report import balance as _balance
from irpipe.report import branches as _branches
from irpipe.report import camera as _camera
from irpipe.report import reference as _reference
from irpipe.report import streams as _streams
from irpipe.report.figure import draw as _draw
from irpipe.studies.evaporator import stages as _evaporator
from irpipe.studies.shell_and_tube import stages as _shell_and_tube
from irpipe.studies.storage import stages as _storage
from irpipe.studies.transient import stages as _transient

# `_plotter` adds each figure to both.
__all__ = ["save_all"]
_CHARTS: list[Callable[..., Any]] = []


def _chart(
    make: Callable[..., Any], results: xr.Dataset, *args: Any, branch: Any = None, **options: Any
) -> Any:
    names = _branch_names(results)
    if branch is not None and str(branch) not in names:
        raise InputError(f"these results have no branch {branch!r}. {_suggestion(branch, names)}")
    if names and "branch" not in results.dims:
        # One was chosen with `sel`.
        results, branch = results.assign_coords(branch=names), names[0]
    if branch is not None:
        results = _one_branch(results, str(branch))
    elif names and make is _camera.thermogram:
        make = _branches.branch_picture
    elif make.__module__ != _branches.__name__:
        results = _whole_rig(results)
    return make(results, *args, **options)


def _plotter(make: Callable[..., Any]) -> Callable[..., Figure]:
    def plot(
        results: xr.Dataset,
        *args: Any,
        ax: Axes | None = None,
        branch: str | None = None,
        **options: Any,
    ) -> Figure:
        chart = _chart(make, results, *args, branch=branch, **options)
        if chart is None:
            mend = " For a branch's own figure, give branch=." * ("branch" in results.dims)
            raise InputError(f"these results have nothing for plots.{make.__name__} to draw.{mend}")
        return _draw(chart, ax)

    # So that help() shows the figure's own arguments.
    parameters = [*inspect.signature(make).parameters.values()]
    is_of_a_tube = not make.__module__.startswith(("irpipe.studies.", _branches.__name__))
    shared = ("ax", "branch") if is_of_a_tube else ("ax",)
    parameters += [inspect.signature(plot).parameters[name] for name in shared]
    plot.__dict__["__signature__"] = inspect.Signature(parameters, return_annotation=Figure)
    plot.__name__ = plot.__qualname__ = make.__name__
    plot.__doc__ = make.__doc__
    __all__.append(make.__name__)
    _CHARTS.append(make)
    return plot


thermogram = _plotter(_camera.thermogram)
close_up = _plotter(_camera.close_up)
flaw_profile = _plotter(_camera.flaw_profile)
region_history = _plotter(_camera.region_history)
profiles = _plotter(_camera.profiles)
centreline_map = _plotter(_camera.centreline_map)
surface_history = _plotter(_camera.surface_history)
movement = _plotter(_camera.movement)

branch_map = _plotter(_branches.branch_map)
branch_shares = _plotter(_branches.branch_shares)
branch_profiles = _plotter(_branches.branch_profiles)
branch_heat = _plotter(_branches.branch_heat)

sensor_history = _plotter(_balance.sensor_history)
flow_history = _plotter(_balance.flow_history)
camera_against_thermocouples = _plotter(_balance.camera_against_thermocouples)
thermocouple_calibration = _plotter(_balance.thermocouple_calibration)
outlet_prediction = _plotter(_balance.outlet_prediction)
heat_history = _plotter(_balance.heat_history)
heat_by_set = _plotter(_balance.heat_by_set)
resistance_by_set = _plotter(_balance.resistance_by_set)
nusselt_profile = _plotter(_balance.nusselt_profile)
wall_and_fluid = _plotter(_balance.wall_and_fluid)
stream_profiles = _plotter(_streams.stream_profiles)
ua_profile = _plotter(_streams.ua_profile)
quality_profile = _plotter(_streams.quality_profile)
biot_numbers = _plotter(_balance.biot_numbers)

ratio_by_set = _plotter(_reference.ratio_by_set)
centreline_difference = _plotter(_reference.centreline_difference)

fit_outlets = _plotter(_transient.fit_outlets)
fit_residuals = _plotter(_transient.fit_residuals)
simulated_outlets = _plotter(_transient.simulated_outlets)
simulated_sets = _plotter(_transient.simulated_sets)
draw_recovery = _plotter(_transient.draw_recovery)

storage_power = _plotter(_storage.storage_power)
state_of_charge = _plotter(_storage.state_of_charge)
storage_temperatures = _plotter(_storage.storage_temperatures)
run_closure = _plotter(_shell_and_tube.run_closure)
wilson_plot = _plotter(_shell_and_tube.wilson_plot)
tube_side_coefficient = _plotter(_shell_and_tube.tube_side_coefficient)
run_effectiveness = _plotter(_shell_and_tube.run_effectiveness)
capacity_balance = _plotter(_evaporator.capacity_balance)
sensible_and_latent = _plotter(_evaporator.sensible_and_latent)
circuit_superheats = _plotter(_evaporator.circuit_superheats)
capacity_and_spread = _plotter(_evaporator.capacity_and_spread)
predicted_capacity = _plotter(_evaporator.predicted_capacity)
coil_end = _plotter(_evaporator.coil_end)
maldistribution = _plotter(_evaporator.maldistribution)


def save_all(results: xr.Dataset, folder: str | PathLike[str], format: str = "pdf") -> list[Path]:
    """Saves every figure that the results have.

    Parameters
    ----------
    results
        From `irpipe.run` or `irpipe.open_results`.
    folder
        Made if it is missing. Each file is named after its function.
    format
        "pdf", "svg" or "png".

    Returns
    -------
    list of pathlib.Path
        The files.

    Examples
    --------
    >>> irpipe.plots.save_all(results, "figures", "svg")  # doctest: +SKIP
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    files = []
    for make in _CHARTS:
        if (chart := _chart(make, results)) is not None:
            files.append(Path(folder, f"{make.__name__}.{format}"))
            _write_safely(files[-1], partial(_draw(chart).savefig, format=format, dpi=300))
    return files
