"""The manual's commands run, and its reference leaves nothing out."""

import re
import runpy
import shlex
import subprocess
import sys
from contextlib import chdir
from http.cookiejar import CookieJar
from pathlib import Path
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import matplotlib
import pytest
import yaml
from command_line import irpipe_command

import irpipe

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


@pytest.fixture(scope="module")
def reference():
    return runpy.run_path(str(ROOT / "scripts" / "make_reference.py"))


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def viewer_page(arguments):
    command = [sys.executable, "-m", "irpipe", *arguments, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            found = (re.search(r"http://\S+", line) for line in server.stdout)
            address = next(filter(None, found))[0]
            browser = build_opener(ProxyHandler({}), HTTPCookieProcessor(CookieJar()))
            return browser.open(address, timeout=60).read().decode()
        finally:
            server.terminate()


def test_the_tutorial_can_be_followed(tmp_path):
    # Or pyplot would open windows, on a system that has them.
    matplotlib.use("agg")
    printed = ""
    with chdir(tmp_path):
        for language, text in blocks(DOCS / "tutorial.md"):
            if language == "yaml":
                Path("my-run/session.yaml").write_text(text, encoding="utf-8")
            elif language == "python":
                exec(text, {})
            elif language == "text":
                assert " ".join(text.splitlines()[0].split()) in " ".join(printed.split())
                assert " ".join(text.splitlines()[-1].split()) in " ".join(printed.split())
            for line in text.splitlines() if language == "sh" else ():
                _, *arguments = shlex.split(line)
                if arguments[0] == "view":
                    assert "<canvas" in viewer_page(arguments)
                else:
                    ran = irpipe_command(*arguments)
                    assert ran.status == 0, ran.err
                    printed += ran.out
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    # As printed by Dhillon (2019) for the last instant. The flow meter scatters by 1 %.
    steady_kW = irpipe.open_results(tmp_path / "my-run")["q_steady_kW"]
    assert steady_kW == pytest.approx(8.0793, rel=0.01)


def test_every_setting_is_described(reference):
    missing = [
        f"{key}.{name}"
        for key, model in reference["sections"]()
        for name in model.model_fields
        if not reference["descriptions"](model).get(name)
    ]
    assert missing == []


def test_every_public_function_has_its_arguments_result_and_an_example(reference):
    for name, thing in reference["public"]().items():
        assert thing.__doc__, name
        if name.count(".") == 1 and not isinstance(thing, type):
            assert all(f"{part}\n" in thing.__doc__ for part in ("Parameters", "Examples")), name


def test_every_pipeline_is_in_the_guide():
    guide = (DOCS / "guide" / "running.md").read_text(encoding="utf-8")
    names = yaml.safe_load((ROOT / "pipelines.yaml").read_text(encoding="utf-8"))
    assert [name for name in names if f"`{name}`" not in guide] == []


def test_files_that_the_pages_name_exist():
    for page in [ROOT / "README.md", *DOCS.rglob("*.md")]:
        text = page.read_text(encoding="utf-8")
        named = re.findall(r"(?<![\w/])(?:tests|benchmarks|scripts|fixtures|docs)/[\w./-]*\w", text)
        assert [name for name in named if not (ROOT / name).exists()] == [], page.name
