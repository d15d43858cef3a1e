"""A published run, printed at twelve instants, as a history that can be read at any time."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from irpipe._common.arrays import Array

DEMO_RUN = "R4-36_12lpm"
DEMO_TABLES = Path(__file__).parent / "data"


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
