"""Runs a model file on a table in memory, with no session folder."""

import tempfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr
import yaml

from irpipe.engine.runner import run
from irpipe.errors import InputError
from irpipe.models.file import read_model


def simulate(
    model: str | PathLike[str],
    inputs: str | PathLike[str] | pd.DataFrame | Mapping[str, Any],
    *,
    initial_C: float | Literal["steady"] | None = None,
) -> xr.Dataset:
    """Runs a unit's transient model, as `pipeline: simulate` does.

    Parameters
    ----------
    model
        The file that `irpipe.fit` wrote.
    inputs
        A file, a DataFrame, or a mapping of columns in which a number stands for every row.
        A log has ``time_s``, ``cold_in_C``, ``hot_in_C`` and ``flow_lpm``. A table of draws has
        ``start_s`` and ``duration_s`` in place of ``time_s``. Either may have ``hot_flow_lpm`` and
        ``room_C``, and a log may have measured outlets to compare with.
    initial_C
        The unit's temperature at the start, in degrees C, or ``"steady"``. By default it is the
        first cold outlet, or else the room's.

    Returns
    -------
    xarray.Dataset
        For a log, over ``time``: ``cold_out_predicted_C``, ``hot_out_predicted_C``, ``flow_kW``,
        ``drain_kW``, ``recovered_kJ``, and each set's ``water_C``, ``metal_C`` and ``film_C``.
        For draws: ``draw_recovered_kJ`` and ``draw_steady_kJ`` over ``draw``, and the totals
        ``recovered_kWh`` and ``steady_kWh``. Each has a 95 % ``_uncertainty``.

    Examples
    --------
    >>> showers = {"start_s": [0, 900], "duration_s": 300, "flow_lpm": 9.5}
    >>> showers |= {"cold_in_C": 10, "hot_in_C": 38, "room_C": 20}
    >>> irpipe.simulate("unit.yaml", showers).recovered_kWh  # doctest: +SKIP
    """
    model = Path(model).expanduser().absolute()
    fluid = read_model(model).fluid.model_dump(exclude_none=True)
    # By way of a session, so that a table in memory is checked just as a file is.
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, model.stem)
        folder.mkdir()
        if isinstance(inputs, str | PathLike):
            log = Path(inputs).expanduser().absolute()
        else:
            _table(inputs).to_csv(log := folder / "inputs.csv", index=False)
        settings = {"pipeline": "simulate", "model": str(model), "log": {"path": str(log)}}
        start = initial_C if isinstance(initial_C, str | None) else float(initial_C)
        text = yaml.safe_dump({**settings, "fluid": fluid or None, "initial_C": start})
        (folder / "session.yaml").write_text(text, encoding="utf-8")
        return run(folder)


def _table(inputs: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    try:
        return pd.DataFrame({name: inputs[name] for name in inputs})
    except (ValueError, TypeError) as error:
        raise InputError(f"simulate: inputs should be columns of one length ({error}).") from error
