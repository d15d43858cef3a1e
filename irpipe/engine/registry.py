"""The stages that pipelines can name, and what each declares."""

import inspect
import pkgutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from irpipe.settings import Settings

F = TypeVar("F", bound=Callable[..., Any])
Product = Literal["placement", "measurements", "balance", "summary"]
# A dotted key, which stands for all that it holds, or a function that gives some for a session.
Keys = str | Callable[[Settings], Iterable[str]]


@dataclass(frozen=True)
class Stage:
    """A function of the data and the job. ``built_in`` describes the other fields."""

    name: str
    function: Callable[..., Any]
    needs: Sequence[str] = ()
    gives: Sequence[str] = ()
    uses: Sequence[Callable[..., Any]] = ()
    product: Product | None = None
    may_use: Sequence[str] = ()
    settings: Sequence[Keys] = ()
    opens: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    charts: Mapping[str, Sequence[Callable[..., Any]]] = field(default_factory=dict)
    per_branch: bool = False
    then: "Stage | None" = None

    @property
    def options(self) -> list[inspect.Parameter]:
        """The arguments that a pipelines file may give."""
        parameters = list(inspect.signature(self.function).parameters.values())[2:]
        return [parameter for parameter in parameters if parameter.name not in self.opens]

    @property
    def methods(self) -> list[str]:
        """The words that its option ``method`` accepts."""
        kinds = [option.annotation for option in self.options if option.name == "method"]
        kinds += [inner for kind in kinds for inner in get_args(kind)]
        return [word for kind in kinds for word in get_args(kind) if isinstance(word, str)]

    def keys(self, settings: Settings) -> list[str]:
        """The keys of session.yaml that it uses in this session."""
        each = ([keys] if isinstance(keys, str) else keys(settings) for keys in self.settings)
        return [key for keys in each for key in keys]


# A study may add another method to a stage of the core, so a name may have several.
_STAGES: dict[str, list[Stage]] = {}


def built_in(
    name: str,
    product: Product,
    *,
    needs: Sequence[str] = (),
    may_use: Sequence[str] = (),
    gives: Sequence[str] = (),
    settings: Sequence[Keys] = (),
    opens: Mapping[str, Callable[..., Any]] | None = None,
    charts: Mapping[str, Sequence[Callable[..., Any]]] | None = None,
    per_branch: bool = False,
    then: Stage | None = None,
) -> Callable[[F], F]:
    """Registers one of irpipe's own stages, which must declare all that it reads.

    Parameters
    ----------
    name
        What a pipelines file calls it. A study's stage may share the name of another, if its
        option ``method`` is a Literal of other words.
    product
        Which of a run's four products it adds to.
    needs, may_use
        The variables that it cannot do without, and those that it reads if they are there.
        The second may be patterns, such as ``"tc*_C"``.
    gives
        The variables that later stages may need.
    settings
        The keys of session.yaml that it uses, itself or through what it opens.
    opens
        For each of these arguments, the function of the job that gives it, such as the rig or
        the log. Each is called once, before the first stage, so bad input is refused early.
    charts
        A study's own charts, by the section of the report that shows them.
    per_branch
        Whether it is written for one tube, and so is run on each branch of `rois.paths` in turn.
    then
        A last part of the stage that is never saved, so that its settings read no frame.
    """

    def register(function: F) -> F:
        declared = product, may_use, settings, opens or {}, charts or {}, per_branch, then
        _STAGES.setdefault(name, []).append(Stage(name, function, needs, gives, (), *declared))
        return function

    return register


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
        if not function.__module__.startswith("irpipe.") and name in _built_in_names():
            raise ValueError(f"irpipe has a stage named {name!r}. Give yours another name.")
        _STAGES[name] = [Stage(name, function, tuple(needs), tuple(gives), tuple(uses))]
        return function

    return register


def find_stage(name: str, method: Any = None) -> Stage | None:
    """The stage of that name: built in, registered in this process, or from a plug-in.

    Where several share the name, it is the one that has the method, or else the core's.
    """

    def found() -> Stage | None:
        fits = (
            s for s in stages_named(name) if method is None or method in (s.methods or [method])
        )
        return next(fits, None)

    # The core comes first, so that a camera's pipeline imports no study.
    for module in _modules():
        if found():
            break
        import_module(module)
    if name not in _STAGES:
        for entry in entry_points(group="irpipe.stages"):
            entry.load()
    return found() or next(iter(stages_named(name)), None)


def stages_named(name: str) -> list[Stage]:
    """Those that are registered so far, with the core's first."""
    return sorted(_STAGES.get(name, ()), key=lambda s: ".studies." in s.function.__module__)


def stage_names() -> list[str]:
    _built_in_names()
    return sorted(_STAGES)


def _built_in_names() -> set[str]:
    for module in _modules():
        import_module(module)
    return {
        name for name, (one, *_) in _STAGES.items() if one.function.__module__.startswith("irpipe.")
    }


def _modules() -> Iterator[str]:
    """Every module under stages/, and then each study's stages.py."""
    package = Path(__file__).parents[1]
    for module in pkgutil.walk_packages([str(package / "stages")], "irpipe.stages."):
        if "._" not in module.name:
            yield module.name
    for file in sorted(package.glob("studies/*/stages.py")):
        yield f"irpipe.studies.{file.parent.name}.stages"
