"""The names that users' programs rely on, as plain data to store and compare."""

import inspect
import json

import pandas as pd
import typer

import irpipe


def interface(app, registry, settings):
    """Each entry is a list whose order matters if its name says "in order"."""
    names = {}
    for module in (irpipe, irpipe.plots):
        names[module.__name__] = list(module.__all__)
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                each = inspect.signature(function).parameters.values()
                names[f"{name}() in order"] = [p.name for p in each if p.kind < p.KEYWORD_ONLY]
                names[f"{name}() optional"] = [p.name for p in each if p.default is not p.empty]
    for name, command in typer.main.get_command(app).commands.items():
        names[f"irpipe {name}"] = [flag for one in command.params for flag in one.opts]
    for name in registry.stage_names():
        stage = registry.find_stage(name)
        names[f"stage {name} options"] = [option.name for option in stage.options]
        names[f"stage {name} gives"] = list(stage.gives)
    schema = settings.model_json_schema()
    names["session.yaml"] = sorted(set(_keys(schema, schema["$defs"], "")))
    return names


def _keys(schema, definitions, place):
    """Dotted keys, and the words that each accepts."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    yield from (f"{place}={word}" for word in schema.get("enum", ()))
    items = [schema["items"]] if "items" in schema else []
    for form in [*schema.get("anyOf", ()), *schema.get("oneOf", ()), *items]:
        yield from _keys(form, definitions, place)
    for key, inner in schema.get("properties", {}).items():
        yield (dotted := f"{place}.{key}".lstrip("."))
        yield from _keys(inner, definitions, dotted)


def results_in(folder):
    results = irpipe.open_results(folder)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    return {
        "summary.json": list(summary),
        "checks": [check["name"] for check in summary["checks"]],
        "attributes": list(results.attrs),
        "variables": [
            f"{name}({','.join(one.dims)}):{one.attrs.get('units', '')}"
            for name, one in results.variables.items()
        ],
        **tables_in(folder),
    }


def tables_in(folder):
    return {
        f"{file.name} in order": list(pd.read_csv(file, nrows=0))
        for file in sorted(folder.glob("*.csv"))
    }
