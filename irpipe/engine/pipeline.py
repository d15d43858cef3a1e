"""Reads pipelines.yaml, and checks each stage's options and that its inputs will exist."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from irpipe.engine.registry import Stage, find_stage, stage_names, stages_named
from irpipe.errors import InputError, suggestion
from irpipe.readers.yaml_file import read_yaml


@dataclass(frozen=True)
class Step:
    stage: Stage
    options: dict[str, Any]


@dataclass(frozen=True)
class Pipeline:
    name: str
    steps: tuple[Step, ...]
    cut_short: bool = False

    def until(self, last: str) -> "Pipeline":
        names = [step.stage.name for step in self.steps]
        if last not in names:
            raise InputError(f"{self.name} has no stage {last!r}. {suggestion(last, names)}")
        return Pipeline(self.name, self.steps[: names.index(last) + 1], cut_short=True)

    def parts(self) -> tuple[list[Step], ...]:
        """The steps that make the lazy cube, those that measure it, and the rest.

        Only irpipe's own stages declare all that they read, so only their work can be saved. If
        someone else's stage comes before the measurements are done, every step is in the rest.
        """
        steps: list[Step] = []
        for step in self.steps:
            steps += [step, Step(step.stage.then, {})] if step.stage.then else [step]
        products = [step.stage.product for step in steps]
        own = len(list(takewhile(("placement", "measurements").__contains__, products)))
        lazy = len(list(takewhile(lambda s: "temperature_C" in s.stage.gives, steps[:own])))
        last = max((at + 1 for at in range(lazy, own) if products[at] == "measurements"), default=0)
        return steps[: min(lazy, last)], steps[lazy:last], steps[last:]

    def charts(self) -> dict[str, list[Callable[..., Any]]]:
        """The charts that its studies add to the report, by section."""
        sections: dict[str, list[Callable[..., Any]]] = {}
        for step in self.steps:
            for title, makers in step.stage.charts.items():
                sections.setdefault(title, []).extend(makers)
        return sections

    def described(self) -> list[Any]:
        """The stages as pipelines.yaml lists them."""
        return [{s.stage.name: s.options} if s.options else s.stage.name for s in self.steps]


def load_pipeline(name: str, asked_in: str, extra_file: Path | None = None) -> Pipeline:
    """The checked pipeline of that name. Those in ``extra_file`` come before the built-in ones."""
    files = [_built_in_file()] + ([extra_file] if extra_file else [])
    listed = {str(key): (file, value) for file in files for key, value in read_yaml(file).items()}
    if name not in listed and name.lower() in listed:
        name = name.lower()
    if name not in listed:
        raise InputError(f"{asked_in}: unknown pipeline {name!r}. {suggestion(name, listed)}")
    file, entries = listed[name]
    place = f"{file}, pipeline {name!r}"
    if not isinstance(entries, list) or not entries:
        raise InputError(f"{place}: expected a list of stages, each on a line like `- load`.")
    steps = tuple(_step(entry, place) for entry in entries)
    _check_order(steps, place)
    return Pipeline(name, steps)


def has_no_camera(name: str) -> bool:
    """Whether it is a built-in pipeline that loads no frames. This imports none of its stages."""
    return "load" not in read_yaml(_built_in_file()).get(name, ["load"])


def _built_in_file() -> Path:
    # The one copy is at the top of a checkout; the wheel carries it inside the package.
    package = Path(__file__).parents[1]
    in_checkout = package.parent / "pipelines.yaml"
    in_wheel = package / "pipelines.yaml"
    return in_wheel if in_wheel.exists() else in_checkout


def _step(entry: Any, place: str) -> Step:
    name, options = entry, None
    if isinstance(entry, dict) and len(entry) == 1:
        [(name, options)] = entry.items()
    if not isinstance(name, str) or not isinstance(options, dict | None):
        raise InputError(f"{place}: write each stage as `- name` or `- name: {{option: value}}`.")
    stage = find_stage(name, (options or {}).get("method"))
    if stage is None:
        raise InputError(f"{place}: unknown stage {name!r}. {suggestion(name, stage_names())}")
    return Step(stage, _checked_options(stage, options or {}, f"{place}, stage {name!r}"))


def _checked_options(stage: Stage, options: dict[Any, Any], place: str) -> dict[str, Any]:
    parameters = stage.options
    known = {p.name: p for p in parameters if p.kind is not p.VAR_KEYWORD}
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in options:
            raise InputError(f"{place}: the option {name!r} is missing. Add it.")
    hints = get_type_hints(stage.function, include_extras=True) if options else {}
    checked = {}
    for name, value in options.items():
        if name not in known and len(known) == len(parameters):
            mend = suggestion(name, known) if known else "It takes none."
            raise InputError(f"{place}: unknown option {name!r}. {mend}")
        try:
            checked[name] = TypeAdapter(hints.get(name, Any)).validate_python(value)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Input ")
            if name == "method" and len(others := stages_named(stage.name)) > 1:
                cause = "should be " + " or ".join(repr(m) for s in others for m in s.methods)
            raise InputError(f"{place}: {name} is {value!r}, but {cause}.") from error
    return checked


def _check_order(steps: tuple[Step, ...], place: str) -> None:
    available: set[str] = set()
    for step in steps:
        for need in step.stage.needs:
            if need not in available:
                givers = list(_givers_of(need))
                mend = f" Put {' or '.join(givers)} before it." if givers else ""
                raise InputError(
                    f"{place}: stage {step.stage.name!r} needs {need}, "
                    f"which no earlier stage gives.{mend}"
                )
        available.update(step.stage.gives)


def _givers_of(variable: str) -> Iterator[str]:
    """Each stage that gives it, with its method where the other methods do not."""
    for name in stage_names():
        giving = [stage for stage in stages_named(name) if variable in stage.gives]
        if len(giving) == len(stages_named(name)):
            yield repr(name)
        else:
            yield from (f"`{name}: {{method: {stage.methods[0]}}}`" for stage in giving)
