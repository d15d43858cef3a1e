"""No setting is accepted and then ignored: each key changes a run, or the user hears otherwise."""

import copy
import json
import re
import runpy
from pathlib import Path

import pytest
from setting_changes import CHANGES, PIPELINES, session_for

from irpipe import InputError
from irpipe.engine.job import Job
from irpipe.engine.pipeline import load_pipeline
from irpipe.engine.run import run_stages
from irpipe.results.netcdf import without_cubes
from irpipe.settings.session import checked_session

ROOT = Path(__file__).parent.parent.parent
OVERRULED_BY_THE_MODEL = "exchanger is not known to be the model's unit"
NO_EFFECT = re.compile(r"(.*) in session.yaml ha(?:s|ve) no effect on this run")


def placed(given, place, value):
    if not place:
        return given | value
    given = copy.deepcopy(given)
    *parents, last = place.split(".")
    section = given
    for key in parents:
        if key == "exchanger" and isinstance(section.get(key), str):
            section[key] = {"preset": section[key]}
        section = section[int(key)] if isinstance(section, list) else section.setdefault(key, {})
    if last == "0":
        given["rois"] = [value]
    else:
        section[last] = value
    return given


def outcome(folder, given, pipeline):
    """The results and all that is said of them, and the keys called useless. None if refused."""
    try:
        job = Job(checked_session(folder / "session.yaml", given))
        data = without_cubes(run_stages(load_pipeline(pipeline, "the test", None), job))
    except InputError:
        return None
    told = [NO_EFFECT.match(sentence) for sentence in job.warnings]
    others = [sentence for sentence, match in zip(job.warnings, told, strict=True) if not match]
    said = json.dumps([others, job.checks, job.assumptions, job.readings], default=vars)
    useless = [key for match in told if match for key in re.split(", | and ", match[1])]
    return data, said, useless + ["exchanger"] * (OVERRULED_BY_THE_MODEL in said)


def is_named(key, useless):
    return any(f"{key}.".startswith(f"{name}.") for name in useless)


@pytest.mark.slow
@pytest.mark.parametrize("pipeline", PIPELINES)
def test_a_key_has_an_effect_or_is_said_to_have_none(pipeline, tmp_path):
    folder = tmp_path / "session"
    base = session_for(pipeline, folder)
    plain = outcome(folder, base, pipeline)
    assert plain is not None
    wrong = []
    for place, context, values in CHANGES:
        given = base if context is None else placed(base, place, context)
        before = plain if given == base else outcome(folder, given, pipeline)
        for name, value in values.items():
            # What holds for a whole section need not be tried again for each of its keys.
            if before is None or is_named(place, before[2]):
                break
            key = f"{place}.{name}".lstrip(".")
            changed = placed(given, key, value)
            if changed == given or (after := outcome(folder, changed, pipeline)) is None:
                continue
            same_data = after[0].equals(before[0])
            if is_named(key, after[2]) and not same_data:
                wrong.append(f"{key} has an effect, but is said to have none")
            elif not is_named(key, after[2]) and same_data and after[1] == before[1]:
                wrong.append(f"{key} is ignored in silence")
            if is_named(place, after[2]):
                break
    assert not wrong, "\n".join(wrong)


def test_the_walk_leaves_no_key_out():
    sections = list(runpy.run_path(str(ROOT / "scripts" / "make_reference.py"))["sections"]())
    keys = {f"{place}.{name}".lstrip(".") for place, kind in sections for name in kind.model_fields}
    walked = {f"{place}.{name}".lstrip(".") for place, _, values in CHANGES for name in values}
    walked = {re.sub(r"(regions|paths)\.a\b", r"\1.NAME", k.replace(".0", "[]")) for k in walked}
    holders = {re.sub(r"\[\]|\.NAME", "", place) for place, _ in sections}
    assert keys - holders - walked == {"pipeline", "description", "include"}
