"""The published run that the demo is drawn from, and irpipe's results beside its figures.

It is printed at twelve instants, and given here as a history that can be read at any time.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from irpipe._common.arrays import Array
from irpipe.report.chart import Table

DEMO_RUN = "R4-36_12lpm"
DEMO_TABLES = Path(__file__).parent / "data"
_RESPONSE = (
    ("Steady heat rate (kW)", "q_steady_kW", 4),
    ("Time to 63 % (s)", "t63_s", 2),
    ("Time to 86 % (s)", "t86_s", 2),
)
# The label, the table, its column (which is also our variable), the time, the set, the decimals.
_CELLS = (
    ("Flow at 10 s (kW)", "total_balance", "flow_kW", 10, None, 4),
    ("Storage at 10 s (kW)", "total_balance", "storage_kW", 10, None, 4),
    ("Surface of set 1 at 10 s (C)", "coil_set_temperatures", "surface_C", 10, 1, 2),
    ("Surface of set 4 at 200 s (C)", "coil_set_temperatures", "surface_C", 200, 4, 2),
    ("Surface of set 14 at 200 s (C)", "coil_set_temperatures", "surface_C", 200, 14, 2),
    ("Water in set 4 at 200 s (C)", "coil_set_temperatures", "water_C", 200, 4, 2),
    (
        "h by the turbulent correlation, set 4 at 200 s (W/m2 K)",
        "convection",
        "h_turbulent",
        200,
        4,
        0,
    ),
    ("Biot number of set 4 at 200 s", "convection", "bi_turbulent", 200, 4, 4),
)


@dataclass(frozen=True)
class MeasuredRun:
    """``tables`` is a folder of the thesis's tables, whose rows name their run."""

    name: str = DEMO_RUN
    tables: Path = DEMO_TABLES

    @property
    def exchanger(self) -> str:
        return self.name.partition("_")[0]

    @property
    def sets(self) -> int:
        return self.printed_C.shape[1]

    @property
    def instants_s(self) -> Array:
        return self.printed_C.index.to_numpy(dtype=float)

    def table(self, name: str) -> pd.DataFrame:
        """This run's rows of a table, such as "total_balance"."""
        rows = pd.read_csv(self.tables / f"{name}.csv")
        return rows[rows["run"] == self.name].drop(columns="run").reset_index(drop=True)

    @cached_property
    def printed_C(self) -> pd.DataFrame:
        """The printed surface temperatures, instant by set. NaN where the thesis has none."""
        printed = self.table("coil_set_temperatures")
        by_set = printed.pivot(index="time_s", columns="coil_set", values="surface_C")
        return by_set.reindex(self.table("sensor_log")["time_s"])

    def surface_C(self, times_s: ArrayLike) -> Array:
        """Each set's temperature (time, set). Its mean over a printed second is as printed.

        It rests before the run and after it, and an instant that is not printed repeats the last.
        """
        knots = self._history.x
        return self._history(np.clip(times_s, knots[0], knots[-1]))

    def log(self, times_s: ArrayLike | None = None) -> pd.DataFrame:
        """The log at those times, by default every second: PCHIP through the printed rows."""
        rows = self.table("sensor_log")
        instants = rows.pop("time_s").to_numpy()
        first = pd.Timestamp(rows.pop("timestamp").iloc[0])
        times = np.arange(instants[0], instants[-1] + 1) if times_s is None else np.asarray(times_s)
        values = PchipInterpolator(instants, rows)(np.clip(times, instants[0], instants[-1]))
        log = pd.DataFrame(values.round(3), columns=rows.columns)
        log.insert(0, "time_s", times)
        log.insert(0, "timestamp", first + pd.to_timedelta(times - instants[0], unit="s"))
        return log

    @cached_property
    def _history(self) -> PchipInterpolator:
        instants, printed = self.instants_s, self.printed_C.ffill().to_numpy()
        knots = np.r_[instants[0] - 1, instants, instants[-1] + 1]
        # The thesis printed means over a second. Where the curve bends, it must miss them a little.
        through = printed.copy()
        for _ in range(8):
            history = PchipInterpolator(knots, np.vstack([through[0], through, through[-1]]))
            integral = history.antiderivative()
            through += printed - (integral(instants + 0.5) - integral(instants - 0.5))
        return history


def beside_printed(results: xr.Dataset) -> Table:
    """From the results of the `published` pipeline on the demo. What they lack is left blank."""
    run = MeasuredRun()
    ours = results.reindex(time=run.instants_s)
    response = run.table("response").iloc[0]
    rows = [
        _row(label, ours[name].item(), response[name], decimals)
        for label, name, decimals in _RESPONSE
    ]
    for label, table, name, time, coil_set, decimals in _CELLS:
        printed = run.table(table).query(f"time_s == {time}")
        value = ours[name].sel(time=time)
        if coil_set is not None:
            printed, value = printed.query(f"coil_set == {coil_set}"), value.sel(coil_set=coil_set)
        rows.append(_row(label, value.item(), printed[name].item(), decimals))

    errors = (ours["surface_C"].values - run.printed_C.to_numpy()).ravel()
    errors = errors[np.isfinite(errors)]
    caption = "The frames are rendered from the printed temperatures."
    if errors.size:
        caption += (
            f" Read back from them, {errors.size} surface temperatures are within "
            f"{np.sqrt(np.mean(errors**2)):.3f} K RMS and {np.abs(errors).max():.3f} K at worst."
        )
    title = "The published method, beside Dhillon (2019): R4-36 at 12 L/min"
    return Table(title, ("Figure", "irpipe", "Printed", "Difference"), rows, caption)


def _row(label: str, ours: float, printed: float, decimals: int) -> tuple[str, ...]:
    if np.isnan(ours):
        return label, "", f"{printed:.{decimals}f}", ""
    difference = round(ours, decimals) - printed
    return label, f"{ours:.{decimals}f}", f"{printed:.{decimals}f}", f"{difference:+z.{decimals}f}"
