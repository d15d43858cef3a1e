"""The stages that pipelines can name."""

import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, TypeVar

from irpipe import stages

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Stage:
    name: str
    function: Callable[..., Any]
    needs: tuple[str, ...]
    gives: tuple[str, ...]
    uses: tuple[Callable[..., Any], ...]


_STAGES: dict[str, Stage] = {}


def stage(
    name: str,
    *,
    needs: Sequence[str] = (),
    gives: Sequence[str] = (),
    uses: Sequence[Callable[..., Any]] = (),
) -> Callable[[F], F]:
    """Registers ``function(data, job, **options) -> data`` as a stage that pipelines can name.

    ``data`` is the xarray Dataset so far. ``job`` has the session's ``folder``,
    ``warn(sentence)`` and ``check(name, passed, detail)``. The options come from the pipelines
    file, and are checked against the function's annotations.

    Parameters
    ----------
    name
        What a pipelines file calls it.
    needs, gives
        The variables that it reads and adds, so that a pipeline in the wrong order is refused
        before any work is done.
    uses
        Functions of the job that run before the first stage, to refuse bad input early.

    Returns
    -------
    callable
        A decorator, which leaves the function as it is.

    Examples
    --------
    >>> @stage("hottest", needs=["surface_C"], gives=["hottest_C"])
    ... def hottest(data, job):
    ...     return data.assign(hottest_C=data["surface_C"].max(keep_attrs=True))
    """

    def register(function: F) -> F:
        if not function.__module__.startswith(stages.__name__) and name in _built_in():
            raise ValueError(f"irpipe has a stage named {name!r}. Give yours another name.")
        _STAGES[name] = Stage(name, function, tuple(needs), tuple(gives), tuple(uses))
        return function

    return register


def find_stage(name: str) -> Stage | None:
    """The stage of that name: built in, registered in this process, or from a plug-in."""
    # Most runs need only the first few modules, and importing the rest would delay them.
    for module in _modules():
        if name in _STAGES:
            break
        import_module(module)
    if name not in _STAGES:
        for entry in entry_points(group="irpipe.stages"):
            entry.load()
    return _STAGES.get(name)


def stage_names() -> list[str]:
    _built_in()
    return sorted(_STAGES)


@cache
def _built_in() -> frozenset[str]:
    for module in _modules():
        import_module(module)
    return frozenset(_STAGES)


@cache
def _modules() -> list[str]:
    found = pkgutil.walk_packages(stages.__path__, f"{stages.__name__}.")
    return [module.name for module in found if "._" not in module.name]
