"""Which of a test's readings fix its circuits' flows. A test has more than the model can take."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.thermal.rigs.evaporator import FLOODED_K

# Stands for the flow of a circuit that is shut, since the model divides by it.
_TRICKLE_KG_S = 1e-8


@dataclass(frozen=True)
class Targets:
    """As Conditions has them, with the ``rule`` that chose them."""

    rule: str
    superheat_K: Array
    kg_s: Array
    mixed_K: float
    # Whether a circuit was taken to be flooded on the word of its thermometer alone.
    guessed_flooded: bool

    @property
    def complete(self) -> bool:
        return bool(
            self.mixed_K > 0 or not (np.isnan(self.superheat_K) & np.isnan(self.kg_s)).any()
        )


def choose_targets(
    rule: str, superheat_K: Array, flooded: Mask, kg_s: Array, total_kg_s: float, mixed_K: float
) -> Targets:
    """From each circuit's readings and those of the whole coil, any of which may be NaN.

    ``rule`` is exits, exits_and_overall_superheat, overall_superheat, flows or
    total_flow_split_equally. If it is empty, the readings decide.
    """
    kg_s = np.maximum(kg_s, _TRICKLE_KG_S)
    guessing = not flooded.any() and rule in ("", "exits_and_overall_superheat")
    flooded = superheat_K < FLOODED_K if guessing else flooded
    guessed, unset = bool(guessing and flooded.any()), np.full(len(kg_s), np.nan)
    # A wet exit's temperature tells nothing of its quality, be it one circuit's or the mixture's.
    unfixed = flooded | (np.isnan(superheat_K) & np.isnan(kg_s))
    if not rule and unfixed.any() and not mixed_K >= FLOODED_K:
        if not np.isnan(kg_s).any():
            rule = "flows"
        elif not np.isnan(total_kg_s):
            rule = "total_flow_split_equally"
    if rule in ("flows", "total_flow_split_equally"):
        flows = kg_s if rule == "flows" else np.full(len(kg_s), total_kg_s / len(kg_s))
        # Where a flow is missing, it must not fall back on the superheat in silence.
        return Targets(rule, unset, flows, np.nan, guessed)
    if rule == "overall_superheat":
        return Targets(rule, unset, unset, mixed_K, guessed)
    held_K = np.where(flooded, np.nan, superheat_K)
    # A flooded circuit's own flow serves only where the mixed exit does not fix it.
    by_mixture = flooded & (mixed_K >= FLOODED_K or rule == "exits_and_overall_superheat")
    flows = np.where(np.isnan(held_K) & ~by_mixture, kg_s, np.nan)
    return Targets(rule or "exits_and_overall_superheat", held_K, flows, mixed_K, guessed)
