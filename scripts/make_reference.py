"""Writes docs/reference/ from the settings' models, the commands and the public docstrings.

Usage: python scripts/make_reference.py

The pages are committed, so that they can be read without building the site. .ci/run fails when
they are out of date.
"""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import typer
from pydantic import ValidationError
from pydantic.fields import FieldInfo

import irpipe
from irpipe.cli import app
from irpipe.settings import Settings
from irpipe.settings.base import Section

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "reference"
_NOTICE = "<!-- Made by scripts/make_reference.py. Edit the source, then run `make docs`. -->"
_WORDS = {float: "number", int: "whole number", str: "text", bool: "true or false", Any: "anything"}
_BOUNDS = {"gt": "over", "ge": "from", "lt": "under", "le": "up to"}


def pages() -> dict[str, str]:
    made = {"settings.md": _settings(), "commands.md": _commands(), "api.md": _api()}
    return {name: "\n\n".join([_NOTICE, *blocks]) + "\n" for name, blocks in made.items()}


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [header, ("---",) * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(text: str) -> str:
    """On one line, and with a word in angle brackets as code, so that it is not taken for HTML."""
    return re.sub(r"(?<!\S)[\w/]*<\w+>", r"`\g<0>`", " ".join(text.split())).replace("|", "\\|")


def _markdown(text: str | None) -> str:
    return inspect.cleandoc(text or "").replace("``", "`")


# Settings


def sections(model: type[Section] = Settings, key: str = "") -> Iterator[tuple[str, type[Section]]]:
    """Each model under its dotted key. A key that takes several forms comes once for each."""
    yield key, model
    for name, field in model.model_fields.items():
        for suffix, inner in dict.fromkeys(_models(field.annotation)):
            yield from sections(inner, f"{key}.{name}{suffix}".lstrip("."))


def _models(kind: Any, suffix: str = "") -> Iterator[tuple[str, type[Section]]]:
    if inspect.isclass(kind) and get_origin(kind) is None and issubclass(kind, Section):
        yield suffix, kind
    suffix += {dict: ".NAME", list: "[]"}.get(get_origin(kind), "")
    for argument in get_args(kind):
        yield from _models(argument, suffix)


@cache
def descriptions(model: type[Section]) -> dict[str, str]:
    """The string under each field of the class and of its bases."""
    found = {}
    for cls in reversed(model.__mro__):
        if issubclass(cls, Section):
            body = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0].body
            for field, after in pairwise(body):
                if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                    found[field.target.id] = _markdown(ast.literal_eval(after.value))
    return found


def _settings() -> Iterator[str]:
    yield "# Settings"
    every = list(dict.fromkeys(sections()))
    for key, model in every:
        if key:
            forms = sum(other == key for other, _ in every)
            form = re.sub(r"(?<!^)(?=[A-Z])", " ", model.__name__).lower()
            yield f"## {key}: {form}" if forms > 1 else f"## {key}"
        if model.__doc__:
            yield _markdown(model.__doc__)
        rows = [
            (f"`{name}`", _takes(field), _default(field), descriptions(model).get(name, ""))
            for name, field in model.model_fields.items()
        ]
        yield _table(("key", "takes", "default", "meaning"), rows)


def _takes(field: FieldInfo) -> str:
    return _kind(field.annotation, field.metadata)


def _kind(kind: Any, limits: list[Any]) -> str:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        notes = [each for note in arguments[1:] for each in getattr(note, "metadata", [note])]
        return _kind(arguments[0], [*notes, *limits])
    if origin in (Union, UnionType):
        kinds = (_kind(each, limits) for each in arguments if each is not NoneType)
        return " or ".join(dict.fromkeys(word for each in kinds for word in each.split(" or ")))
    if origin is Literal:
        return " or ".join(f"`{choice}`" for choice in arguments)
    if origin is tuple and ... not in arguments:
        return f"list of {len(arguments)}"
    if origin in (list, tuple, dict):
        return "mapping" if origin is dict else "list"
    bounds = {w: getattr(n, b) for n in limits for b, w in _BOUNDS.items() if hasattr(n, b)}
    said = [f"{word} {bound:g}" for word, bound in bounds.items() if kind in (int, float)]
    return " ".join([_WORDS.get(kind) or "name or " * _takes_a_name(kind) + "mapping", *said])


def _takes_a_name(kind: Any) -> bool:
    try:
        kind.model_validate("no such name")
    except ValidationError as error:
        return error.errors()[0]["type"] != "model_type"
    return True


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default is None:
        return ""
    return f"`{field.default if isinstance(field.default, str) else json.dumps(field.default)}`"


# Commands


def _commands() -> Iterator[str]:
    group = typer.main.get_command(app)
    yield "# Commands"
    yield _markdown(group.help).split("\n\n", 1)[-1]
    for name, command in group.commands.items():
        options = [each for each in command.params if each.param_type_name == "option"]
        arguments = [each for each in command.params if each not in options]
        names = [f"{each.metavar}{'...' * (each.nargs < 0)}" for each in arguments]
        yield f"## irpipe {name}"
        yield f"    irpipe {' '.join([name, *names])}"
        yield _markdown(command.help)
        rows = [(f"`{n}`", a.help) for n, a in zip(names, arguments, strict=True) if a.help]
        for option in options:
            usage = f"`{' '.join(filter(None, [option.opts[0], option.metavar]))}`"
            default = f" Default: {option.default}." if option.default else ""
            rows.append((usage, f"{option.help or ''}{' Required.' * option.required}{default}"))
        if rows:
            yield _table(("argument", "meaning"), rows)


# Python


def public() -> dict[str, Any]:
    """Every public function and class, by the name under which it is used."""
    top = {f"irpipe.{name}": getattr(irpipe, name) for name in irpipe.__all__}
    plots = {f"irpipe.plots.{name}": getattr(irpipe.plots, name) for name in irpipe.plots.__all__}
    return {name: thing for name, thing in (top | plots).items() if callable(thing)}


def _api() -> Iterator[str]:
    yield "# Python"
    yield _markdown(irpipe.__doc__).split("\n\n", 1)[-1]
    for name, thing in public().items():
        if name == "irpipe.plots.save_all":
            yield "## irpipe.plots"
            yield from _docstring(irpipe.plots.__doc__)
        yield f"{'###' if '.plots.' in name else '##'} {name}"
        if inspect.isfunction(thing):
            signature = inspect.signature(thing)
            bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
            call = f"{name}{inspect.Signature(bare)}"
            yield f"```python\n{textwrap.fill(call, 96, subsequent_indent='    ')}\n```"
        yield from _docstring(thing.__doc__)


def _docstring(text: str | None) -> Iterator[str]:
    """A docstring in numpy's style, as Markdown."""
    summary, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(text or ""), flags=re.M)
    yield _markdown(summary.strip())
    for heading, body in zip(parts[::2], parts[1::2], strict=True):
        if heading in ("Parameters", "Returns", "Raises", "Warns", "Attributes"):
            entries = re.findall(r"^(\S.*)\n?((?:\s+ .*\n?)*)", body, flags=re.M)
            lines = [f"- `{term}`: {' '.join(_markdown(said).split())}" for term, said in entries]
            yield f"**{heading}**\n\n" + "\n".join(line.removesuffix(": ") for line in lines)
        elif heading == "Examples":
            yield f"```pycon\n{re.sub(r' *# doctest:.*', '', body).strip()}\n```"
        else:
            yield f"**{heading}**\n\n{_markdown(body.strip())}"


if __name__ == "__main__":
    for file, page in pages().items():
        (FOLDER / file).write_text(page, encoding="utf-8", newline="\n")
