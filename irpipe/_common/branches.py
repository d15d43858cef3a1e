"""A Dataset of branches in parallel, and that of one branch as if it were a single tube.

What lies along a tube has the dimension ``branch`` first. A figure of one whole branch has the
prefix ``each_``, so that ``each_total_kW`` can stand beside the rig's own ``total_kW``. Tables
whose length differs from branch to branch are laid end to end, with a column for the branch.
"""

import json
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled

EACH = "each_"
_ALONG_A_TUBE = {"coil_set", "position"}
# Each of those tables' dimension, and the CSV file that it has.
_TABLES = {"flaw": "flaws", "stretch": None}
# An attribute: the branches that have no such variable, and whose part of it is only a filling.
_LACKING = "lacking_in_branches"
_FILLINGS = {"f": np.nan, "U": "", "O": ""}
# These would put one branch's figure where the whole rig's belongs.
_SHOWN_BY = ("csv_table", "csv_column", "headline", "ancillary_variables")


def branch_names(data: xr.Dataset) -> list[str]:
    """Empty for a single tube."""
    return np.atleast_1d(data["branch"].values).tolist() if "branch" in data.coords else []


def _table_of(variable: xr.Variable) -> str | None:
    return next((dim for dim in _TABLES if dim in variable.dims), None)


def whole_rig(data: xr.Dataset) -> xr.Dataset:
    """Without all that belongs to single branches."""
    if "branch" not in data.dims:
        return data
    return data.drop_dims(["branch", *_ALONG_A_TUBE, *_TABLES], errors="ignore")


def one_branch(data: xr.Dataset, name: str) -> xr.Dataset:
    """One branch's own variables, and those of the rig where it has none of the name."""
    rows = {
        dim: np.flatnonzero(data.variables[f"{dim}_branch"].values == name)
        for dim in _TABLES
        if f"{dim}_branch" in data
    }
    at: dict[str, Any] = {"branch": branch_names(data).index(name), **rows}
    left_out = {"branch", *(f"{dim}_branch" for dim in _TABLES)}
    kept: dict[Hashable, xr.Variable] = {}
    own: dict[Hashable, xr.Variable] = {}
    for key, variable in data.variables.items():
        # The rig's draws are not this branch's.
        if key in left_out or "draw" in variable.dims:
            continue
        if variable.dims[:1] == ("branch",):
            # Many times as fast as `isel`, which counts with a hundred variables in each branch.
            own_part = variable.values[at["branch"], ...]
            variable = xr.Variable(variable.dims[1:], own_part, variable.attrs, fastpath=True)
        elif not at.keys().isdisjoint(variable.dims):
            variable = variable.isel(at, missing_dims="ignore")
        if _LACKING in variable.attrs:
            variable = variable.copy(deep=False)
            if name in json.loads(variable.attrs.pop(_LACKING)):
                continue
        (own if str(key).startswith(EACH) else kept)[str(key).removeprefix(EACH)] = variable
    coords = {key: kept.pop(key) for key in data.coords if key in kept}
    return xr.Dataset(kept | own, coords, data.attrs)


def joined(
    data: xr.Dataset, before: Sequence[xr.Dataset], after: Sequence[xr.Dataset]
) -> xr.Dataset:
    """``data``, with whatever was done to each of its branches between ``before`` and ``after``."""
    names, pairs = branch_names(data), list(zip(before, after, strict=True))
    first = next((new for old, new in pairs if new is not old), after[0])
    found = dict(data.data_vars.variables)

    def is_new(key: Hashable, old: xr.Dataset, new: xr.Dataset) -> bool:
        if key not in new.variables or key not in old.variables:
            return key in new.variables
        now, was = new.variables[key], old.variables[key]
        return now.data is not was.data or now.attrs.keys() != was.attrs.keys()

    for key in {key for old, new in pairs for key in old.data_vars if key not in new.variables}:
        found.pop(f"{EACH}{key}" if f"{EACH}{key}" in found else key, None)
    for key in dict.fromkeys(key for new in (first, *after) for key in new.data_vars):
        fresh = [is_new(key, *pair) for pair in pairs]
        if not any(fresh):
            continue
        like = after[fresh.index(True)].variables[key]
        # The coordinate gives a table its column of branches.
        if "draw" in like.dims or like.attrs.get("csv_column") == "branch":
            continue
        if "region" in like.dims:
            # Regions belong to the picture, so every branch gives the same.
            found[key] = like
            continue
        table = _table_of(like)
        stored = key if table or not _ALONG_A_TUBE.isdisjoint(like.dims) else f"{EACH}{key}"
        parts = [
            new.variables.get(key) if is_fresh or stored in data.variables else None
            for new, is_fresh in zip(after, fresh, strict=True)
        ]
        sizes = [new.sizes.get(table, 0) for new in after]
        found[stored] = _laid_together(like, parts, names, sizes, stored != key)
    for table, file in _TABLES.items():
        if any(table in variable.dims for variable in found.values()):
            owners = np.repeat(names, [new.sizes.get(table, 0) for new in after])
            column = file and "branch"
            found[f"{table}_branch"] = labelled(
                table, owners, "1", "Branch", table=file, column=column
            )
    coords = {key: data.variables[key] for key in data.coords}
    coords |= {key: first.variables[key] for key in first.coords if key != "draw"}
    return xr.Dataset(found, coords, data.attrs)


def _laid_together(
    like: xr.Variable,
    parts: Sequence[xr.Variable | None],
    names: Sequence[str],
    sizes: Sequence[int],
    is_of_each: bool,
) -> xr.Variable:
    """The branches' parts as one variable. ``sizes`` are their lengths, if it is a table's."""
    table, filling = _table_of(like), _FILLINGS.get(like.dtype.kind, 0)
    arrays = [
        np.full([size] if table else like.shape, filling, like.dtype)
        if part is None
        else part.values
        for part, size in zip(parts, sizes, strict=True)
    ]
    attrs: dict[Any, Any] = {
        key: value for key, value in like.attrs.items() if not (is_of_each and key in _SHOWN_BY)
    }
    if lacking := [name for name, part in zip(names, parts, strict=True) if part is None]:
        attrs[_LACKING] = json.dumps(lacking)
    if table:
        return xr.Variable(like.dims, np.concatenate(arrays), attrs)
    return xr.Variable(("branch", *like.dims), np.stack(arrays), attrs)
