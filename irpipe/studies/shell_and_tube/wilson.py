"""The Wilson fit, which splits an exchanger's resistance by how it varies with each flow.

    1 / U = a / G_tube^b + c + d / G_shell^e

The fit is by unweighted least squares in 1 / U, with G in kg/m2 s.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import scalar
from irpipe._common.signals import median
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.thermal.regression import fit_line, student_95

PARAMETERS = "abcde"
# What b and e are held at where the runs do not give them: a turbulent tube, and a tube bank.
TURBULENT_EXPONENT = 0.8
SHELL_EXPONENT = 0.6
_HELD = {"b": TURBULENT_EXPONENT, "e": SHELL_EXPONENT}
_EXPONENT_RANGE = (0.1, 2.5)
# Past this condition number, two parameters do the same job in these data.
_MOST_CONDITION = 1e7
# Past this correlation of their logarithms, the two flows were not varied apart.
_MOST_CORRELATION = 0.9
# The share of the tube's resistance that may really be a shell side that was left out.
_MOST_LEAK = 0.15

_SMALLER_MODELS = {
    "abcd": "e, so it is held at 0.6",
    "acd": "b and e, so they are held at 0.8 and 0.6",
    "confounded": "either side's resistance, because the two flows were varied together. Vary the "
    "tube flow while the shell's is held",
    "abc": "d and e, so it is 1/U = a / G_tube^b + c, with the shell side's resistance in c",
    "ac": "b, d and e, so b is held at 0.8 and c includes the shell side's resistance",
    "ab": "c, d and e, so it is 1/U = a / G_tube^b. Its tube-side h is a lower bound, because it "
    "includes the wall and the shell side",
    "": "any parameter, so there is no fit. It takes three or more runs over a wide range of "
    "tube flows",
}
# The tubes do not know which way the shell's stream goes, so two fits should be nearer than this.
_MOST_APART = 1.5


@dataclass(frozen=True)
class WilsonFit:
    """The parameters that were fitted, and their 95 % limits. Empty where nothing fits."""

    values: dict[str, float] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    # Of the parameters in their order, scaled to those limits.
    covariance: Array = field(default_factory=lambda: np.full((1, 1), np.nan))
    # Whether each parameter's interval lies above zero.
    determined: bool = False
    # See _leak.
    leak: float = 0.0
    # Whether it is empty because the shell's flow followed the tubes'.
    confounded: bool = False

    @property
    def equation(self) -> str:
        if not self.values:
            return "none"
        tube = f"a / G_tube^{'b' if 'b' in self.values else TURBULENT_EXPONENT}"
        shell = f"d / G_shell^{'e' if 'e' in self.values else SHELL_EXPONENT}"
        rest = [term for term in ("c", shell) if term[0] in self.values]
        return f"1/U = {' + '.join([tube, *rest])}"

    def tube_resistance(self, g_tube: Array) -> Array:
        return self.values.get("a", np.nan) / g_tube ** self.values.get("b", TURBULENT_EXPONENT)

    def tube_uncertainty(self, g_tube: Array) -> Array:
        """The 95 % limit of the tube's resistance or h, as a share. NaN if that is only a bound."""
        if "c" not in self.values:
            return np.full(len(g_tube), np.nan)
        slopes = np.zeros((len(self.values), len(g_tube)))
        slopes[0], slopes[1] = 1 / self.values["a"], -np.log(g_tube) * ("b" in self.values)
        variance = np.sum(slopes * (self.covariance @ slopes), axis=0)
        return np.sqrt(np.abs(variance) + self.leak**2)

    def resistance(self, g_tube: Array, g_shell: Array) -> Array:
        shell = self.values.get("d", 0.0) / g_shell ** self.values.get("e", SHELL_EXPONENT)
        return self.tube_resistance(g_tube) + self.values.get("c", 0.0) + shell


def wilson_fit(g_tube: Array, g_shell: Array, u: Array) -> WilsonFit:
    """The largest model all of whose parameters the runs determine. Runs with NaN are left out.

    The shell's term is dropped only if its flow does not follow the tubes', since the tube's term
    would take its place. If it follows too closely for the two to be told apart, there is no fit.
    """
    known = np.isfinite(g_tube * g_shell) & (u > 0)
    runs = g_tube[known], g_shell[known], 1 / u[known]
    trend = fit_line(np.log(runs[0]), np.log(runs[1]))
    apart = not trend.r2 > _MOST_CORRELATION**2
    if apart and (fit := _fit("abcde", *runs)).determined:
        return fit
    fit = _without_shell(*runs)
    leak = _leak(fit, trend.slope, runs[0], runs[2]) if fit.values else 0.0
    if fit.values and leak <= _MOST_LEAK:
        return replace(fit, leak=leak)
    for names in ("abcd", "acd") if apart else ():
        if (fit := _fit(names, *runs)).determined:
            return fit
    return WilsonFit(confounded=leak > _MOST_LEAK)


def _without_shell(g_tube: Array, g_shell: Array, resistance: Array) -> WilsonFit:
    """a, b and c; or else Wilson's own line, with b = 0.8; or no c, if the runs rule 0.8 out."""
    fit = _fit("abc", g_tube, g_shell, resistance)
    if not fit.determined:
        off = abs(fit.values.get("b", np.nan) - TURBULENT_EXPONENT)
        names = "ab" if off > fit.limits.get("b", np.nan) else "ac"
        fit = _fit(names, g_tube, g_shell, resistance)
    return fit if fit.determined else WilsonFit()


def _leak(fit: WilsonFit, trend: float, g_tube: Array, resistance: Array) -> float:
    """The most of the tube term's slope that can be the shell's, if G_shell ~ G_tube^trend."""
    tube = fit.values.get("b", TURBULENT_EXPONENT) * fit.tube_resistance(g_tube).mean()
    return float(abs(trend) * SHELL_EXPONENT * resistance.mean() / tube)


def _fit(names: str, g_tube: Array, g_shell: Array, resistance: Array) -> WilsonFit:
    from scipy.optimize import least_squares

    freedom = len(resistance) - len(names)
    if freedom < 1:
        return WilsonFit()
    # Fluxes are taken relative to their geometric means, which untangles a from b and d from e.
    centres = {"a": np.log(g_tube).mean(), "d": np.log(g_shell).mean()}
    tube, shell = np.log(g_tube) - centres["a"], np.log(g_shell) - centres["d"]
    linear = [name for name in names if name in "acd"]
    exponents = [name for name in names if name in "be"]

    def slopes(p: dict[str, float], of: list[str]) -> Array:
        """The derivatives of 1 / U by these parameters."""
        a, d = np.exp(-(_HELD | p)["b"] * tube), np.exp(-(_HELD | p)["e"] * shell)
        by = {"a": a, "c": np.ones_like(a), "d": d}
        by |= {"b": -p.get("a", 0.0) * tube * a, "e": -p.get("d", 0.0) * shell * d}
        return np.column_stack([by[name] for name in of])

    def solved(powers: Array) -> tuple[dict[str, float], Array]:
        """With the exponents given, the rest is linear. Returns the parameters and residuals."""
        p = dict(zip(exponents, powers, strict=True))
        terms = slopes(p, linear)
        sizes = np.linalg.lstsq(terms, resistance)[0]
        return p | dict(zip(linear, sizes, strict=True)), terms @ sizes - resistance

    starts = map(np.array, product(np.linspace(0.2, 2.0, 10), repeat=len(exponents)))
    powers = min(starts, key=lambda start: np.sum(solved(start)[1] ** 2))
    if exponents:
        # A residual of order one lets the tolerances be relative.
        powers = least_squares(
            lambda x: solved(x)[1] / resistance.mean(), powers, bounds=_EXPONENT_RANGE, gtol=1e-14
        ).x
    p, residuals = solved(powers)
    jacobian = slopes(p, list(names))
    scales = np.array([resistance.mean() if name in linear else 1.0 for name in names])
    if not np.linalg.cond(jacobian * scales) < _MOST_CONDITION:
        return WilsonFit()
    inverse = np.linalg.pinv(jacobian)
    covariance = inverse @ inverse.T * (residuals @ residuals) / freedom * student_95(freedom) ** 2
    found = np.array([p[name] for name in names])
    inside = ((powers > _EXPONENT_RANGE[0] + 1e-3) & (powers < _EXPONENT_RANGE[1] - 1e-3)).all()
    positive = found > np.maximum(np.sqrt(np.diag(covariance)), 1e-6 * scales)
    # Back from relative fluxes to G itself, with the errors carried along.
    change = np.eye(len(names))
    for size, power in (pair for pair in ("ab", "de") if pair[0] in names):
        i = names.index(size)
        change[i, i] = np.exp((_HELD | p)[power] * centres[size])
        found[i] *= change[i, i]
        if power in names:
            change[i, names.index(power)] = found[i] * centres[size]
    covariance = change @ covariance @ change.T
    return WilsonFit(
        dict(zip(names, found.tolist(), strict=True)),
        dict(zip(names, np.sqrt(np.abs(np.diag(covariance))).tolist(), strict=True)),
        covariance,
        bool(inside and positive.all()),
    )


def wilson_results(
    job: Job, arrangements: Array, g_tube: Array, g_shell: Array, u: Array
) -> tuple[dict[str, xr.Variable], dict[str, Array]]:
    """The parameters of each arrangement's fit, and what it gives for each run, by their names in
    the results. Warns of what the runs could not determine."""
    figures: dict[str, xr.Variable] = {}
    models: dict[str, list[str]] = {}
    fitted, at_median = np.full((3, len(u)), np.nan), []
    for arrangement in np.unique(arrangements).tolist():
        these = arrangements == arrangement
        tube, shell = g_tube[these], g_shell[these]
        fit = wilson_fit(tube, shell, u[these])
        h = 1 / fit.tube_resistance(tube)
        fitted[:, these] = 1 / fit.resistance(tube, shell), h, h * fit.tube_uncertainty(tube)
        at_median.append(fit.tube_resistance(median(g_tube)))
        figures |= _parameters(fit, arrangement)
        model = "confounded" if fit.confounded else "".join(fit.values)
        models.setdefault(model, []).append(f"{arrangement}-flow")
    if (apart := np.max(at_median) / np.min(at_median)) > _MOST_APART:
        job.warn(
            f"The counter-flow and parallel-flow fits give tube-side coefficients {apart:.1f} "
            "times apart at the same flow, though they should agree. Rely on U, and not on how "
            "the fits divide it."
        )
    for model, kinds in models.items():
        if model != PARAMETERS:
            job.warn(
                f"In the Wilson fit, the {listed(kinds)} runs cannot determine "
                f"{_SMALLER_MODELS[model]}."
            )
    names = ("u_fit_kW_m2K", "h_wilson_kW_m2K", "h_wilson_uncertainty_kW_m2K")
    return figures, dict(zip(names, fitted, strict=True))


def _parameters(fit: WilsonFit, arrangement: str) -> dict[str, xr.Variable]:
    stem, words = f"wilson_{arrangement}", f"{arrangement} flow"
    figures = {f"{stem}_model": scalar(fit.equation, "1", f"Wilson model, {words}")}
    for name in PARAMETERS:
        unit = "m2 K/kW" if name in "acd" else "1"
        linked = f"{stem}_{name}_uncertainty"
        figures[f"{stem}_{name}"] = scalar(
            fit.values.get(name, np.nan),
            unit,
            f"Wilson {name}, {words}",
            headline=name == "b" and name in fit.values,
            uncertainty=linked,
        )
        limit = fit.limits.get(name, np.nan)
        figures[linked] = scalar(limit, unit, f"Uncertainty of Wilson {name}, {words}")
    return figures
