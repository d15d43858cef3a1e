"""Where a solution of the finned evaporator lies outside what its model is good for."""

import numpy as np

from irpipe.thermal.rigs.finned.coil import AIR_REYNOLDS, MOST_ROWS, Coil
from irpipe.thermal.rigs.finned.solver import MET_K, Conditions, Solution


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
        "its critical point.": found.properties_estimated,
    }
    return [words for words, so in applies.items() if so]
