"""What each release made public is still there.

A release's folder in fixtures/ was written by that release, with tests/support/public_names.py, and
is never regenerated.
"""

import pandas as pd
import pytest
import yaml
from command_line import irpipe_command
from public_names import interface, results_in, tables_in

import irpipe
from irpipe.cli import app
from irpipe.engine import registry
from irpipe.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::irpipe.errors.IrpipeWarning")


@pytest.fixture(scope="module", params=["release-0.1", "release-0.2"])
def release(fixtures, request):
    return fixtures / request.param


@pytest.fixture(scope="module")
def released(release):
    return yaml.safe_load((release / "names.yaml").read_text(encoding="utf-8"))


def assert_kept(released, found):
    assert set(released) <= set(found)
    for what, names in released.items():
        if what.endswith("in order"):
            assert found[what][: len(names)] == names, what
        else:
            assert not set(names) - set(found[what]), what


def test_functions_commands_stages_and_keys(released):
    assert_kept(released["interface"], interface(app, registry, Settings))


def test_the_default_results(released, demo_results):
    assert_kept(released["thermography"], results_in(demo_results))


@pytest.mark.parametrize(
    "pipeline", ["published", "surface", "sensors", "storage", "shell-and-tube", "evaporator"]
)
def test_a_copy_of_a_released_pipeline(
    release, released, fixtures, demo_session, tmp_path, pipeline
):
    session = demo_session if pipeline in ("published", "surface") else fixtures / pipeline
    copies = release / "pipelines.yaml"
    irpipe.run(session, pipeline=pipeline, pipelines=copies, out=tmp_path, report=False)
    assert_kept(released[pipeline], results_in(tmp_path))
    if pipeline == "published":
        built_in = irpipe.run(session, pipeline=pipeline)
        table = pd.read_csv(tmp_path / "coil_sets.csv")
        # The table keeps seven digits.
        assert table.bi_laminar.values == pytest.approx(built_in.bi_laminar.values.ravel(), 1e-6)


def test_a_campaign(fixtures, tmp_path):
    released = yaml.safe_load((fixtures / "release-0.1/names.yaml").read_text(encoding="utf-8"))
    ran = irpipe_command("campaign", fixtures / "published/dwhr/campaign.csv", "--out", tmp_path)
    assert ran.status == 0
    assert_kept(released["campaign"], tables_in(tmp_path))
