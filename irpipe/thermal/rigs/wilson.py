"""The Wilson fit, which splits an exchanger's resistance by how it varies with each flow.

    1 / U = a / G_tube^b + c + d / G_shell^e

The fit is by unweighted least squares in 1 / U, with G in kg/m2 s.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.regression import student_95

PARAMETERS = "abcde"
TURBULENT_EXPONENT = 0.8
_EXPONENT_RANGE = (0.1, 2.5)
# Past this condition number, two parameters do the same job in these data.
_MOST_CONDITION = 1e7


@dataclass(frozen=True)
class WilsonFit:
    """The parameters that were fitted, and their standard errors. Empty where nothing fits."""

    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    # Whether each parameter's 95 % interval lies above zero.
    determined: bool = False

    @property
    def equation(self) -> str:
        if not self.values:
            return "none"
        tube = f"a / G_tube^{'b' if 'b' in self.values else TURBULENT_EXPONENT}"
        rest = [term for term in ("c", "d / G_shell^e") if term[0] in self.values]
        return f"1/U = {' + '.join([tube, *rest])}"

    def tube_resistance(self, g_tube: Array) -> Array:
        return self.values.get("a", np.nan) / g_tube ** self.values.get("b", TURBULENT_EXPONENT)

    def resistance(self, g_tube: Array, g_shell: Array) -> Array:
        c, d, e = (self.values.get(name, 0.0) for name in "cde")
        return self.tube_resistance(g_tube) + c + d / g_shell**e


def wilson_fit(g_tube: Array, g_shell: Array, u: Array) -> WilsonFit:
    """The largest model all of whose parameters the runs determine. Runs with NaN are left out.

    After all five comes a, b and c. Then comes Wilson's own line, with b = 0.8, unless the runs
    rule that exponent out; then c is what they cannot determine, and it is dropped instead.
    """
    known = np.isfinite(g_tube * g_shell) & (u > 0)
    runs = g_tube[known], g_shell[known], 1 / u[known]
    for names in ("abcde", "abc"):
        if (fit := _fit(names, *runs)).determined:
            return fit
    off = abs(fit.values.get("b", np.nan) - TURBULENT_EXPONENT)
    ruled_out = off > student_95(known.sum() - 3) * fit.errors.get("b", np.nan)
    fit = _fit("ab" if ruled_out else "ac", *runs)
    return fit if fit.determined else WilsonFit()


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
        a, d = np.exp(-p.get("b", TURBULENT_EXPONENT) * tube), np.exp(-p.get("e", 0.0) * shell)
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
    covariance = inverse @ inverse.T * (residuals @ residuals) / freedom
    found = np.array([p[name] for name in names])
    inside = ((powers > _EXPONENT_RANGE[0] + 1e-3) & (powers < _EXPONENT_RANGE[1] - 1e-3)).all()
    positive = found > np.maximum(student_95(freedom) * np.sqrt(np.diag(covariance)), 1e-6 * scales)
    # Back from relative fluxes to G itself, with the errors carried along.
    change = np.eye(len(names))
    for size, power in (pair for pair in ("ab", "de") if pair[0] in names):
        i = names.index(size)
        change[i, i] = np.exp(p.get(power, TURBULENT_EXPONENT) * centres[size])
        found[i] *= change[i, i]
        if power in names:
            change[i, names.index(power)] = found[i] * centres[size]
    errors = np.sqrt(np.abs(np.diag(change @ covariance @ change.T)))
    return WilsonFit(
        dict(zip(names, found.tolist(), strict=True)),
        dict(zip(names, errors.tolist(), strict=True)),
        bool(inside and positive.all()),
    )
