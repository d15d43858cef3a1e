"""The steady state of a finned evaporator: its wall temperatures and its circuits' flows.

At given flows, Newton's method finds the walls at which every tube's heats balance. Around that,
least squares moves the flows until the exits meet their targets, or come as near as they can. It
starts flooded, so that of two solutions it meets the one with the larger flow.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe.studies.evaporator.coil import AIR_REYNOLDS, MOST_ROWS, AirSide, Coil, follow
from irpipe.studies.evaporator.properties import Refrigerant, is_mixture

# An exit this near its target has met it.
MET_K = 0.02
# Of a tube's heat when flooded: in the solution, and on the way to it.
_BALANCED = 1e-7
_NEARLY_BALANCED = 1e-4
_MOST_NEWTON_STEPS = 60
_STEP_LENGTHS = 0.5 ** np.arange(7)
_NUDGE = 1e-6
# Of a circuit's flow when flooded. A valve that cannot reach its target stops at these.
_FLOW_RANGE = (0.005, 50.0)

_FACTOR_RANGES = {"air_factor": (0.1, 5.0), "shape_factor": (0.005, 5.0)}
_MATCHED = 0.002
# With less, capacity moves by under 1 % as a factor doubles, which no measurement can tell.
_LEAST_SENSITIVITY = 0.015


class NoSolution(ValueError):
    """Says why a test has no steady state, in words that can follow its name."""


@dataclass(frozen=True)
class Conditions:
    """One test. Each circuit has a ``superheat_K`` at its exit, or else a flow, or else NaN in
    both: those share one flow, which gives the mixed exit ``mixed_superheat_K``."""

    fluid: str
    air_C: float
    humidity: float
    air_kPa: float
    dry_air_kg_s: float
    bottom_over_top: float
    # See Coil.paths.
    arrangement: str
    inlet_J_kg: float
    exit_Pa: float
    superheat_K: Array
    kg_s: Array
    mixed_superheat_K: float


@dataclass(frozen=True)
class Solution:
    total_W: float
    latent_W: float
    # The air's heat less the refrigerant's, over the air's.
    imbalance: float
    air_out_C: float
    mixed_superheat_K: float
    # How far the worst exit is from its target.
    missed_K: float
    air_reynolds: tuple[float, float]
    properties_estimated: bool
    # Of each circuit.
    kg_s: Array
    exit_C: Array
    exit_quality: Array
    superheat_K: Array
    pressure_drop_Pa: Array
    # Of each tube. The refrigerant's state is that in which it leaves.
    step: Array
    wall_C: Array
    refrigerant_C: Array
    quality: Array
    heat_W: Array
    air_heat_W: Array
    latent_heat_W: Array

    @property
    def sensible_W(self) -> float:
        return self.total_W - self.latent_W

    @property
    def total_kg_s(self) -> float:
        return self.kg_s.sum()


def simulate(coil: Coil, test: Conditions) -> Solution:
    """The steady state, or the nearest to targets that cannot be met. Raises NoSolution."""
    from scipy.optimize import least_squares

    model = _Model(coil, test)
    free = np.zeros(model.moves.shape[1])
    if free.size and np.isfinite(model.misses(free)).all():
        free = least_squares(
            model.misses,
            free,
            model.slopes,
            np.log(_FLOW_RANGE),
            x_scale=0.2,
            ftol=1e-5,
            xtol=1e-6,
            gtol=1e-6,
            max_nfev=60,
        ).x
    return model.solution(free)


class _Model:
    """The unknowns are the walls, then ``free``: the logarithm of each free flow over its start."""

    def __init__(self, coil: Coil, test: Conditions) -> None:
        self.coil, self.test = coil, test
        try:
            self.fluid = Refrigerant(test.fluid, test.exit_Pa, test.air_C)
        except ValueError as error:
            raise NoSolution(str(error)) from error
        bubble_C, dew_J_kg = float(self.fluid.liquid.temperature_C), self.fluid.vapour.enthalpy
        if self.fluid.vapour.temperature_C >= test.air_C:
            raise NoSolution("the refrigerant boils at or above the air's temperature")
        if test.inlet_J_kg >= dew_J_kg:
            raise NoSolution("the expansion leaves no liquid")
        self.limits_C = bubble_C - 1, test.air_C + 20
        inlet = test.air_C, test.humidity
        self.air = AirSide(
            coil, test.dry_air_kg_s, inlet, test.air_kPa, test.bottom_over_top, bubble_C - 1
        )
        self.tubes = coil.rows * coil.tubes_per_row
        self.order = np.full((max(map(len, coil.circuits)), len(coil.circuits)), -1)
        for column, tubes in zip(self.order.T, coil.paths(test.arrangement), strict=True):
            column[: len(tubes)] = tubes
        self.present = self.order >= 0

        self.held = ~np.isnan(test.superheat_K)
        pooled = ~self.held & np.isnan(test.kg_s)
        # Which circuits each free flow moves, and the superheat that it aims at.
        kept = np.append(self.held, pooled.any())
        self.moves = np.column_stack([np.eye(len(pooled)), pooled])[:, kept]
        self.kept, self.aims_K = kept, np.append(test.superheat_K, test.mixed_superheat_K)[kept]

        walls = np.full(self.tubes, bubble_C + 0.15 * (test.air_C - bubble_C))
        flooded_W = self.air.heats(walls[None])[0][0]
        self.tube_W = flooded_W.mean()
        start = 1.1 * (flooded_W[self.order] * self.present).sum(0) / (dew_J_kg - test.inlet_J_kg)
        start = np.where(pooled, start[pooled].max(initial=0), start)
        self.start_kg_s = np.where(self.held | pooled, start, test.kg_s)
        # The last balanced state, and how its walls and misses change with the free flows.
        self.walls, self.free = walls, np.zeros(kept.sum())
        self.wall_slopes = np.zeros((self.tubes, kept.sum()))
        self.miss_slopes = np.zeros((kept.sum(), kept.sum()))

    def evaluate(self, unknowns: Array) -> tuple[Array, ...]:
        """For trials of the unknowns: each wall's surplus in W, the misses in K, and the flows.

        After them come the enthalpies and pressures from ``follow``.
        """
        walls = unknowns[:, : self.tubes]
        kg_s = self.start_kg_s * np.exp(unknowns[:, self.tubes :] @ self.moves.T)
        supplied = self.air.heats(walls)[0] + walls @ self.coil.conduction
        present = self.present[:, None].astype(float)
        along = [by_tube[:, self.order].swapaxes(0, 1) for by_tube in (walls, supplied)]
        seen = along[0], along[1] * present, present
        enthalpy, pressure_Pa = follow(self.coil, self.fluid, self.test.inlet_J_kg, kg_s, seen)
        surplus = supplied - self.by_tube(np.diff(enthalpy, axis=0) * kg_s)
        misses = self.superheats(enthalpy[-1], kg_s)[:, self.kept] - np.maximum(self.aims_K, 0)
        return surplus, misses, kg_s, enthalpy, pressure_Pa

    def by_tube(self, along: Array) -> Array:
        return along.swapaxes(0, 1)[:, self.present][:, np.argsort(self.order[self.present])]

    def superheats(self, exits: Array, kg_s: Array) -> Array:
        """Of each circuit and then of their mixture. A wet exit's is negative, so has a slope."""
        mixed = np.average(exits, axis=1, weights=kg_s)
        return self.fluid.superheat_K(np.column_stack([exits, mixed]) - self.fluid.vapour.enthalpy)

    def misses(self, free: Array, balanced: float = _NEARLY_BALANCED) -> Array:
        """Balances the walls at these flows. NaN if they do not converge."""
        tubes = self.tubes
        walls = np.clip(self.walls + self.wall_slopes @ (free - self.free), *self.limits_C)
        nudges = _NUDGE * np.eye(tubes + len(free) + 1, tubes + len(free), k=-1)
        for _ in range(_MOST_NEWTON_STEPS):
            found = np.hstack(self.evaluate(np.append(walls, free) + nudges)[:2])
            if not np.isfinite(found).all():
                break
            slopes, surplus = (found[1:] - found[0]).T / _NUDGE, found[0, :tubes]
            causes = np.column_stack([surplus, slopes[:tubes, tubes:]])
            steps = -np.linalg.solve(slopes[:tubes, :tubes], causes)
            if np.abs(surplus).max() < balanced * self.tube_W:
                self.walls, self.free, self.wall_slopes = walls, free.copy(), steps[:, 1:]
                self.miss_slopes = slopes[tubes:, tubes:] + slopes[tubes:, :tubes] @ steps[:, 1:]
                # As they would be after one more step.
                return found[0, tubes:] + slopes[tubes:, :tubes] @ steps[:, 0]
            trials = np.clip(walls + _STEP_LENGTHS[:, None] * steps[:, 0], *self.limits_C)
            left = self.evaluate(np.column_stack([trials, np.tile(free, (len(trials), 1))]))[0]
            walls = trials[np.argmin(np.sum(left**2, axis=1))]
        return np.full(max(len(free), 1), np.nan)

    def slopes(self, free: Array) -> Array:
        if not np.array_equal(free, self.free):
            self.misses(free)
        return self.miss_slopes

    def solution(self, free: Array) -> Solution:
        if np.isnan(self.misses(free, _BALANCED)).any():
            raise NoSolution("the model did not converge")
        _, _, kg_s, enthalpy, pressure_Pa = self.evaluate(np.append(self.walls, free)[None])
        air_W, latent_W, out_C, out_humidity = (one[0] for one in self.air.heats(self.walls[None]))
        air, fluid, test = self.air, self.fluid, self.test
        drying = air.vapour_J_kg * (test.humidity - out_humidity)
        total_W = test.dry_air_kg_s * (air.cp * (test.air_C - out_C) + drying)
        quality, leaving_C = fluid.state(enthalpy[1:], *fluid.saturated(pressure_Pa[1:]))
        superheats = np.maximum(self.superheats(enthalpy[-1], kg_s)[0], 0)
        return Solution(
            total_W=total_W,
            latent_W=latent_W.sum(),
            imbalance=1 - kg_s[0] @ (enthalpy[-1, 0] - test.inlet_J_kg) / total_W,
            air_out_C=out_C,
            mixed_superheat_K=superheats[-1],
            missed_K=np.abs(superheats[self.kept] - self.aims_K).max(initial=0).round(3),
            air_reynolds=(air.reynolds.min(), air.reynolds.max()),
            properties_estimated=fluid.estimated,
            kg_s=kg_s[0],
            exit_C=leaving_C[-1, 0],
            exit_quality=quality[-1, 0],
            superheat_K=superheats[:-1],
            pressure_drop_Pa=pressure_Pa[0, 0] - test.exit_Pa,
            step=self.by_tube(np.cumsum(self.present.astype(float), axis=0)[:, None])[0],
            wall_C=self.walls,
            refrigerant_C=self.by_tube(leaving_C)[0],
            quality=self.by_tube(quality)[0],
            heat_W=self.by_tube(np.diff(enthalpy, axis=0) * kg_s)[0],
            air_heat_W=air_W,
            latent_heat_W=latent_W,
        )


def cautions(coil: Coil, test: Conditions, found: Solution, liquid_Pa: float) -> list[str]:
    """Each in words that can follow the test's name. ``liquid_Pa`` is before the expansion."""
    (least, most), drop_Pa = found.air_reynolds, found.pressure_drop_Pa.max()
    unusual_air = least < AIR_REYNOLDS[0] or most > AIR_REYNOLDS[1] or coil.rows > MOST_ROWS
    with_air = np.array([coil.with_air(tubes) for tubes in coil.paths(test.arrangement)])
    # With over half of the superheat that the air could give, and no flow to fix its capacity.
    pinched = with_air & np.isnan(test.kg_s) & (found.superheat_K > test.air_C - found.exit_C)
    applies = {
        "no flow gives every exit its target, so this is the nearest state. target_missed_K says "
        "how near.": found.missed_K >= MET_K,
        "the refrigerant runs with the air and leaves close to its temperature. On NIST's coils "
        "the model is then up to 40 % too high.": pinched.any(),
        f"the air side is extrapolated, beyond {MOST_ROWS} rows or Reynolds numbers of "
        f"{AIR_REYNOLDS[0]:,.0f} to {AIR_REYNOLDS[1]:,.0f}.": unusual_air,
        "water gathers on fins below 0 C, but the model has no frost.": np.any(
            (found.wall_C < 0) & (found.latent_heat_W > 0)
        ),
        "a circuit loses over half its pressure, or needs more than the liquid line has. Do not "
        "rely on that state.": drop_Pa > min(test.exit_Pa, liquid_Pa - test.exit_Pa),
        "CoolProp lacks the refrigerant's viscosity or conductivity, so they were estimated from "
        "its critical point.": found.properties_estimated and not is_mixture(test.fluid),
        "the refrigerant is a mixture, for which CoolProp's viscosity and conductivity cannot be "
        "trusted, so they were estimated from its components' critical points.": is_mixture(
            test.fluid
        ),
    }
    return [words for words, so in applies.items() if so]


def tune(coil: Coil, tests: dict[str, tuple[Conditions, float]]) -> Coil:
    """The coil whose named factors each give their own test its measured capacity in W.

    Raises NoSolution if no factors do, or if the tests do not determine them.
    """
    from scipy.optimize import approx_fprime, least_squares

    def tuned(logs: Array) -> Coil:
        return replace(coil, **dict(zip(tests, np.exp(logs).tolist(), strict=True)))

    def errors(logs: Array) -> Array:
        return np.log([simulate(tuned(logs), test).total_W / W for test, W in tests.values()])

    def slopes(logs: Array) -> Array:
        # A step well above the solver's own tolerance.
        return approx_fprime(logs, errors, 0.01).reshape(len(logs), -1)

    limits = np.log([_FACTOR_RANGES[name] for name in tests]).T
    start = np.log(np.clip([getattr(coil, name) for name in tests], 0.1, 2))
    fit = least_squares(errors, start, slopes, limits, xtol=1e-3, gtol=1e-7, max_nfev=15)
    if np.abs(fit.fun).max() > _MATCHED:
        off = 100 * np.expm1(fit.fun[np.abs(fit.fun).argmax()])
        raise NoSolution(f"the nearest that any factor comes to its capacity is {off:+.1f} %")
    if np.linalg.svd(fit.jac, compute_uv=False).min() < _LEAST_SENSITIVITY:
        raise NoSolution("the capacities hardly depend on a factor, so they cannot determine it")
    return tuned(fit.x)


def uneven_air(coil: Coil, test: Conditions, superheat_K: float, ratios: Array) -> Array:
    """Capacity in W at each ratio of velocities, with the same air flow and mixed superheat.

    The first row has equal refrigerant flows, and the second every circuit at that superheat.
    NaN where that cannot be reached.
    """
    unset = np.full(len(coil.circuits), np.nan)
    capacity_W = np.full((2, len(ratios)), np.nan)
    for row, each_K in zip(capacity_W, (unset, np.full(len(unset), superheat_K)), strict=True):
        held = replace(test, superheat_K=each_K, kg_s=unset, mixed_superheat_K=superheat_K)
        for i, ratio in enumerate(ratios):
            with suppress(NoSolution):
                found = simulate(coil, replace(held, bottom_over_top=ratio))
                row[i] = found.total_W if found.missed_K < MET_K else np.nan
    return capacity_W
