import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import irpipe
from irpipe.engine import saved

# Seeded and quick: the same examples on every machine, and no timing.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_measurements_from_other_tests():
    saved.forget()


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parent.parent / "fixtures"


@pytest.fixture(scope="session")
def samples():
    """Real files from cameras and loggers, whose licences keep them out of this repository."""
    folder = os.environ.get("IRPIPE_SAMPLES")
    if not folder:
        pytest.skip("IRPIPE_SAMPLES is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def demo_session(tmp_path_factory):
    """The demo at one frame a second. Shared, so tests must not change it."""
    return irpipe.write_demo(tmp_path_factory.mktemp("shared") / "demo", rate_hz=1)


@pytest.fixture(scope="session")
def demo_results(demo_session, tmp_path_factory):
    """The folder of its results under the default pipeline."""
    folder = tmp_path_factory.mktemp("shared-results")
    irpipe.run(demo_session, out=folder)
    return folder


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program and not os.environ.get("IRPIPE_REQUIRE_BROWSER"):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
