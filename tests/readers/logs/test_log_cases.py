"""Small files in the layouts of real loggers, each with its right values in case.json."""

import json
import shutil
from pathlib import Path

import pytest
from log_files import read
from numpy.testing import assert_allclose

import irpipe
from irpipe.cli.init import init_session

CASES = Path(__file__).parents[3] / "fixtures" / "cases" / "logs"


def cases(call):
    found = {file.parent.name: json.loads(file.read_bytes()) for file in CASES.glob("*/case.json")}
    chosen = sorted(name for name, case in found.items() if case["call"] == call)
    assert chosen
    return pytest.mark.parametrize("name, case", [pytest.param(n, found[n], id=n) for n in chosen])


@cases("open_log")
def test_open_log(name, case):
    try:
        log, said = read(CASES / name / case["file"], **case["arguments"])
    except irpipe.InputError as refusal:
        assert case["right"].get("refusal_says", "no refusal") in str(refusal)
        return
    for key, right in case["right"].items():
        if key in ("warns", "refusal_says"):
            assert right in " ".join(said)
        else:
            assert_allclose(log[key], right, atol=1e-9, err_msg=key)


@cases("run")
def test_run(tmp_path, name, case):
    folder = shutil.copytree(CASES / name, tmp_path / name)
    [(key, right)] = case["right"].items()
    if key == "refusal_says":
        with pytest.raises(irpipe.InputError, match=right):
            irpipe.run(folder)
    elif key == "description_or_warning":
        assert "encoding" in " ".join(irpipe.run(folder).attrs["warnings"])
    else:
        # The cases take water's heat capacity as a constant, which is good to 0.5 % here.
        assert_allclose(irpipe.run(folder)[key], right, rtol=5e-3)


@cases("init")
def test_init(tmp_path, name, case):
    written = init_session(shutil.copytree(CASES / name, tmp_path / name))
    said = " ".join([*written.found, *written.unknown])
    assert case["file"] in " ".join(written.found)
    assert case["right"].get("never_says", "no log") not in said
