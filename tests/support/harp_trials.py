"""A solved harp's readings as irpipe's physics takes them, and the scores of what it finds."""

import json
import warnings

import numpy as np
from solved_harps import CELLS

import irpipe
from irpipe._common.notes import Notes
from irpipe.thermal.branches.shares import check_even_flow, flow_shares
from irpipe.thermal.branches.signs import Errors, Harp
from irpipe.thermal.tube import Tube

# The defaults of `accuracy`, as standard deviations.
ERRORS = Errors(0.051, 0.0051, 0.204, 1.14, 0.0107, 0.051)


def readings(truth):
    harp, log = truth.harp, truth.log
    area, metal = np.pi / 4 * harp.bore**2, np.pi * (harp.bore + harp.wall) * harp.wall * 3.44e6
    tubes = [
        Tube(8, 1, harp.bore, harp.bore, harp.wall, np.inf, s, area * s, metal * s, 401, True)
        for s in np.array(harp.lengths or [harp.length] * len(harp.shares)) / 8
    ]
    seen_C = truth.seen_C().reshape(len(truth.time_s), len(tubes), 32, CELLS // 32).mean(axis=3)
    seen_C += np.random.default_rng(harp.seed).normal(0, 0.015, seen_C.shape)
    ends = log["inlet_C"], log["outlet_C"], log["flow_lpm"] / 6e4, log["room_C"]
    return Harp(
        harp.names, tubes, truth.time_s, *ends, seen_C, ERRORS, 0.95, 1.0, log.get("power_W")
    )


def on_arrays(truth, measured=None):
    """The shares, and what was said of them."""
    notes = Notes()
    shares = flow_shares(readings(truth), notes, measured)
    check_even_flow(truth.harp.names, shares, 0.15, notes)
    return shares, notes


def run(folder, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", irpipe.IrpipeWarning)
        return irpipe.run(folder, **options)


def checks_of(results):
    return {check["name"]: check for check in json.loads(results.attrs["checks"])}


def scored(truth, folder=None):
    """Through the whole pipeline if there is a folder for the film, and otherwise on arrays."""
    harp, more = truth.harp, {}
    if folder:
        # Every other harp has marks that give the perspective.
        found = run(truth.filmed(folder, scale=harp.seed % 2 == 0))
        share, limit = found["flow_share"].values, found["flow_share_uncertainty"].values
        passed, used = checks_of(found)["Even flow"]["passed"], found["flow_share_method"].item()
        live = np.array(harp.shares) > 0
        # A riser that is still warming is described a little before the last row.
        row = np.abs(truth.time_s - found["flow_share_time_s"].item()).argmin()
        heat_W = (
            np.array(harp.shares) * truth.capacity_W_K * (truth.outlets_C - truth.inlet_C[:, None])
        )
        for name, true in (("heat_W", heat_W[row]), ("outlet_C", truth.outlets_C[row])):
            own = found[f"branch_{name}"]
            inside = np.abs(own - true) <= found[own.attrs["ancillary_variables"]]
            more[f"{name}_inside"] = int(inside[live].sum())
        failed = [name for name, check in checks_of(found).items() if check["passed"] is False]
        more["also_failed"] = ", ".join(name for name in failed if name != "Even flow")
    else:
        shares, notes = on_arrays(truth)
        share, limit, passed = shares.share, shares.limit, notes.checks[-1].passed
        used = " and ".join(shares.used)
    true = np.array(harp.shares)
    missed = np.abs(share - true)
    return {
        "seed": harp.seed,
        "course": harp.course,
        "branches": true.size,
        "even": harp.is_even,
        "used": used,
        "told": bool(np.isfinite(share).all()),
        "given": int(np.isfinite(share).sum()),
        "inside": int((missed <= limit + 1e-9).sum()),
        "worst_points": 100 * float(np.fmax.reduce(missed)),
        "error_%": 100 * float(np.median(missed[true > 0] / true[true > 0])),
        "limit_%": 100 * float(np.median(limit[true > 0] / true[true > 0])),
        "dead": int((true == 0).sum()),
        "dead_found": int(((share == 0) & (true == 0)).sum()),
        "taken_for_dead": int(((share == 0) & (true > 0)).sum()),
        "even_flow": passed,
    } | more
