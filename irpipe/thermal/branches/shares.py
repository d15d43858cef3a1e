"""Each branch's share of the flow from all that tells of it, and the verdict on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe._common.notes import Notes
from irpipe._common.signals import median
from irpipe._common.words import listed
from irpipe.thermal.branches.signs import Harp, Sign, decay, front, rise
from irpipe.thermal.exchange import ratio
from irpipe.thermal.walls.base import COVERAGE

# A sign tells the branches apart if the usual branch's slowness has no greater error than this.
_TELLS = 0.25
# How far a share's logarithm may be from an even one's, before anything is known. It only keeps
# the fit finite.
_VAGUE = 3.0
# What the headers and hoses may add to the change between the sensors, as a share of it.
_HEADERS = 0.05
# Standard deviations at which two sources contradict each other.
_CONTRADICTS = 3.5
# How often `Even flow` may fail on a rig whose flow is even, whatever its number of branches.
_FALSE_ALARMS = 0.01
# With limits wider than this share of a branch's flow, an even result is no evidence.
_LOOSEST = 0.3
# A surface that starts this much nearer the room than the others has poor contact.
_POOR_CONTACT = 0.08
# A meter that reads under this share of an even one shows only its own zero.
_NO_FLOW = 0.01
_WORDS = {
    "decay": "the decay along each branch",
    "rise": "the rise along each heated branch",
    "front": "the speed of the front in each branch",
    "meters": "the branches' own flow meters",
    "outlets": "the branches' own outlet sensors",
}


class Measured(NamedTuple):
    """What was logged of single branches, as (row, branch). NaN for the others."""

    flow: Array
    outlet_C: Array


@dataclass(frozen=True)
class Shares:
    """``share`` is NaN where the run cannot tell it, and ``limit`` is its 95 % limit."""

    share: Array
    limit: Array
    dead: Mask
    # The best guess, which adds up to 1 even where the shares are empty.
    guess: Array
    # Each branch's flow over the median one's, and the standard deviation of its logarithm.
    relative: Array
    relative_error: Array
    # The keys of ``_WORDS`` that told the branches apart.
    used: tuple[str, ...]
    contact: Array
    poor_contact: Mask

    @property
    def told(self) -> bool:
        return bool(np.isfinite(self.share).all())


def flow_shares(harp: Harp, notes: Notes, measured: Measured | None = None) -> Shares:
    """The shares that best fit every sign, the mixed outlet and any branch's own sensors."""
    count = len(harp.names)
    metered, own_rise_K = np.full((2, count), np.nan)
    if measured:
        metered = ratio(harp.late(measured.flow), harp.late(harp.flow))
        own_rise_K = harp.late(measured.outlet_C - harp.inlet_C[:, None])
    steady = decay(harp) if harp.power_W is None else rise(harp)
    signs = [sign for sign in (steady, front(harp)) if sign]
    dead = _dead(signs, metered)
    backwards = np.zeros(count, dtype=bool)
    for sign in signs:
        spread = np.sqrt(sign.error**2 + (sign.shared**2).sum(axis=0))
        backwards |= sign.slowness < -_CONTRADICTS * spread
    mixed_K = float(harp.late(harp.outlet_C - harp.inlet_C))
    logs, covariance, misfit, missed = _fit(harp, signs, ~dead, metered, own_rise_K, mixed_K)
    if missed > _CONTRADICTS:
        # Something between the sensors is not filmed, so the mixed outlet would mislead the fit.
        logs, covariance, misfit, _ = _fit(harp, signs, ~dead, metered, own_rise_K, np.nan)
        if not backwards.any():
            notes.warn(
                f"The sensors show a change of {mixed_K:+.2f} K from the inlet to the outlet, "
                "which does not match the change that the camera shows along the branches. The "
                "shares do not use it, but the branches' heats and outlets do. Check the sensors "
                "and room_C, whether the headers exchange heat, and whether every branch has a "
                "path."
            )
    if misfit > 2:
        notes.warn(
            "The signs of the branches' flows disagree with each other or with the branches' own "
            "sensors, so the limits of the shares were widened. Check that the branches are built "
            "alike, that each path covers its whole branch, and that the log's flow is their total."
        )
    covariance *= max(misfit, 1.0) ** 2

    guess, error, relative, relative_error = np.zeros((4, count))
    guess[~dead] = live = np.exp(logs) / np.exp(logs).sum()
    error[~dead] = _spread(covariance, live)
    relative[~dead] = live / np.median(live)
    relative_error[~dead] = _spread(covariance, np.full(live.size, 1 / live.size))
    used = [sign.name for sign in signs if _tells(sign, ~dead)]
    used += ["meters"] * bool(np.isfinite(metered).any())
    used += ["outlets"] * bool(steady and np.isfinite(own_rise_K).any())
    known = np.isfinite(metered) | (np.isfinite(own_rise_K) & bool(steady)) | dead
    for sign in signs:
        known |= np.isfinite(sign.slowness)
    # The last branch has what the meters of the others leave.
    known |= (np.isfinite(metered) | dead).sum() >= count - 1
    told = np.median(error[~dead]) <= _TELLS and known.all() and not backwards.any()
    told = told and bool(used or live.size == 1)
    # A share goes as one over what is measured, so its limit is that of the wider side.
    reach = COVERAGE * error
    limit = np.minimum(guess * reach / np.maximum(1 - reach / 2, 0.3), np.maximum(guess, 1 - guess))
    unseen = _unseen_share(signs, guess) if dead.any() else 0.0
    limit = np.where(dead, unseen, np.hypot(limit, guess * unseen * dead.sum()))
    if not told:
        _warn_of_no_shares(harp, backwards, ~known, notes)
        stands_out = np.abs(np.log(relative + dead)) > _sigmas(count) * relative_error
        guess = np.where(stands_out & ~backwards.any(), relative, 1.0) * ~dead
        guess /= guess.sum()
    if backwards.any():
        relative_error[~dead] = np.inf
    contact, contact_error = (steady and steady.contact) or np.full((2, count), np.nan)
    poor = 1 - contact > np.maximum(_POOR_CONTACT, _sigmas(count) * contact_error)
    empty = np.where(dead | told, 0.0, np.nan)
    names = tuple(used) if told else ()
    return Shares(
        guess + empty, limit + empty, dead, guess, relative, relative_error, names, contact, poor
    )


def _dead(signs: Sequence[Sign], metered: Array) -> Mask:
    """One sign of a flow outweighs another's lack of one, and a meter outweighs both."""
    dead = np.zeros(metered.size, dtype=bool)
    for sign in signs:
        dead |= sign.dead
    for sign in signs:
        dead &= ~(sign.slowness > 3 * sign.error)
    dead = np.where(np.isnan(metered), dead, metered < _NO_FLOW / metered.size)
    return dead & ~dead.all()


def _tells(sign: Sign, live: Mask) -> bool:
    errors = np.nan_to_num(ratio(sign.error, sign.slowness.clip(0)), nan=np.inf)
    return bool(np.median(errors[live]) <= 1.5 * _TELLS)


def _unseen_share(signs: Sequence[Sign], shares: Array) -> float:
    """The greatest share with which a branch would still look dead."""
    most = [
        median(sign.slowness * shares) / sign.slowest for sign in signs if _tells(sign, shares > 0)
    ]
    return float(min(most, default=0.1 / shares.size))


def _spread(covariance: Array, weights: Array) -> Array:
    """The standard deviation of each value less this weighted mean of them all."""
    away = np.eye(weights.size) - weights
    return np.sqrt(np.einsum("ij,jk,ik->i", away, covariance, away).clip(0))


def _sigmas(count: int) -> float:
    """How far out the farthest of this many sound branches may seem, in standard deviations."""
    return NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / count)


def _fit(
    harp: Harp, signs: Sequence[Sign], live: Mask, metered: Array, own_K: Array, mixed_K: float
) -> tuple[Array, Array, float, float]:
    """The logarithms of the live shares and their covariance, by least squares.

    Also returns the RMS misfit and that of the mixed outlet, in standard deviations. Each sign
    brings unknowns of its own: its constant, how each branch differs, and its shared errors.
    """
    from scipy.optimize import least_squares

    count, errors = int(live.sum()), harp.errors
    signs = [sign for sign in signs if np.isfinite(sign.slowness[live]).any()]
    floors = [np.fmax(sign.slowness, sign.error)[live] + 0 * sign.slowness[live] for sign in signs]
    scales = [float(median(floor)) / count for floor in floors]
    cuts = np.cumsum([count, *(1 + count + len(sign.shared) for sign in signs)])
    sensors_K = np.sqrt(2) * max(errors.sensor_K, 1e-3)
    meters = np.sqrt(2) * max(errors.flow_fraction, 1e-3) * np.fmax(metered[live], 0.3 / count)

    def residuals(unknowns: Array) -> tuple[Array, Array, Array]:
        """Those of the measurements, of the priors, and of the mixed outlet."""
        logs, *parts = np.split(unknowns, cuts[:-1])
        shares = np.exp(logs - logs.max())
        shares /= shares.sum()
        seen, priors, mixed = [(shares - metered[live]) / meters], [logs / _VAGUE], np.zeros(1)
        for sign, scale, part in zip(signs, scales, parts, strict=True):
            differs, shared = part[1 : count + 1], part[count + 1 :]
            true = np.zeros(live.size)
            apart = np.nan_to_num(sign.fraction[live], nan=errors.exposure_fraction) * differs
            true[live] = scale * np.exp(np.clip(part[0] + apart, -30, 30)) / shares
            read = sign.slowness + shared @ np.nan_to_num(sign.shared)
            seen.append(((read - true) / sign.error)[live])
            priors += [part[:1] / _VAGUE, part[1:]]
            if sign.rise_K:
                rise_K = sign.rise_K(true)[live]
                seen.append((rise_K - own_K[live]) / np.hypot(sensors_K, 0.01 * own_K[live]))
                # It holds only if every branch has settled.
                rise_K += 0 * sign.slowness[live]
                mixed[0] = (shares @ rise_K - mixed_K) / np.hypot(sensors_K, _HEADERS * mixed_K)
        return np.concatenate(seen), np.concatenate(priors), mixed

    start = np.zeros(cuts[-1])
    clearest = sorted(zip(signs, floors, strict=True), key=lambda pair: _tells(pair[0], live))
    for _, floor in clearest:
        start[:count] = np.where(np.isnan(floor), start[:count], -np.log(floor / median(floor)))
    best = least_squares(lambda x: np.nan_to_num(np.concatenate(residuals(x))), start, method="lm")
    seen, _, mixed = residuals(best.x)
    # One sign alone can always be met, so only what is measured twice can disagree.
    spare = np.isfinite(seen).sum() + np.isfinite(mixed).sum() - count + 1 - len(signs)
    squares = 2 * best.cost - (best.x[:count] ** 2).sum() / _VAGUE**2
    misfit = float(np.sqrt(max(squares, 0) / (max(spare, 0) + 2)))
    # The shared errors take up much of what the mixed outlet misses.
    parts = np.split(best.x, cuts[:-1])[1:]
    strain = sum((part[count + 1 :] ** 2).sum() for part in parts)
    missed = float(np.nan_to_num(np.sqrt(mixed[0] ** 2 + strain)))
    return best.x[:count], np.linalg.inv(best.jac.T @ best.jac)[:count, :count], misfit, missed


def _warn_of_no_shares(harp: Harp, backwards: Mask, unknown: Mask, notes: Notes) -> None:
    if backwards.any():
        cause = (
            f"The surface of {named(harp.names, backwards)} changes the wrong way along its path. "
            "Check that each path in rois.paths begins at its inlet."
        )
    elif not harp.late_rows.size:
        cause = "No row has a flow, an inlet temperature and a picture of the branches."
    elif unknown.any() and not unknown.all():
        cause = (
            f"The camera shows neither a steady profile nor a front in {named(harp.names, unknown)}"
            ". Check that it is in view, and film until every branch has settled."
        )
    else:
        cause = (
            "The picture cannot tell the branches' flows apart, because the temperature changes "
            "too little along them. Lower the flow, or film a step in the inlet temperature."
        )
    notes.warn(
        f"The shares of the flow are left empty. {cause} The sets are worked out as if the flow "
        "were even among the branches that do not stand out."
    )


def named(names: Sequence[str], chosen: Mask) -> str:
    return listed(np.asarray(names)[chosen], len(names))


def check_even_flow(names: Sequence[str], shares: Shares, tolerance: float, notes: Notes) -> Mask:
    """Says which branches are out: those surely over ``tolerance`` from the median branch."""
    live, relative = ~shares.dead, shares.relative
    away = np.abs(np.log(np.where(live, relative, 1)))
    out = live & (away > _sigmas(len(names)) * shares.relative_error)
    out &= np.abs(relative - 1) > tolerance
    found = [
        f"{names[at]} has {relative[at]:.0%} of the median branch's flow"
        if shares.told
        else f"{names[at]} has {'less' if relative[at] < 1 else 'more'} flow than the others"
        for at in np.flatnonzero(out).tolist()
    ]
    if shares.dead.any():
        found.insert(0, f"no flow shows in {named(names, shares.dead)}")
    source = f" The shares are from {listed((_WORDS[key] for key in shares.used), 5)}."
    source *= bool(shares.used)
    widest = float(np.median(COVERAGE * shares.relative_error))
    if found:
        detail = f"The flow is uneven: {'; '.join(found)}."
        notes.check("Even flow", False, detail + source)
        notes.warn(
            f"{detail} Look for a blockage, trapped air, or headers that are too narrow. "
            "Check in the report that each path lies on its branch."
        )
    elif len(names) == 1:
        notes.check("Even flow", None, "There is only one branch.")
    elif not shares.told:
        notes.check("Even flow", None, "The shares are empty, so the branches were not compared.")
    elif widest > _LOOSEST or (np.abs(relative - 1) > _LOOSEST).any():
        detail = (
            f"No branch is surely out, but a branch's flow is known only to about {widest:.0%}. "
            "Lower the flow, or film a step in the inlet temperature."
        )
        notes.check("Even flow", None, detail + source)
    else:
        detail = (
            f"The branches have {relative.min():.0%} to {relative.max():.0%} of the median "
            f"branch's flow, each known to about {widest:.0%}. None is surely more than "
            f"{tolerance:.0%} from it."
        )
        notes.check("Even flow", True, detail + source)
    for at in np.flatnonzero(shares.poor_contact).tolist():
        notes.warn(
            f"From its very start, the surface of {names[at]} is only {shares.contact[at]:.0%} as "
            "far from the room's temperature as the other branches are. That is a sign of poor "
            "contact with the fluid or of a shinier finish, and not of a lack of flow. Its share "
            "of the flow allows for poor contact."
        )
    return out | shares.dead
