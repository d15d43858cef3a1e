"""report.html in a real browser, and its figures as plotting functions."""

from html.parser import HTMLParser

import numpy as np
import pytest
from command_line import tiny_session
from matplotlib import colormaps
from systems import ODD_FILE_NAME

import irpipe
from irpipe.report.chart import Chart, Map, Series, Table, ramp
from irpipe.report.page import Page, Section, render_page, results_page
from irpipe.report.svg import chart_axes, chart_marks

MARKUP = "\"'><script>alert(1)<\\script><img src=x onerror=alert(1)>$\\frac{"


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_the_slider_moves_picture_and_profiles_offline(browser, demo_results, width):
    address = (demo_results / "report.html").as_uri()
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    errors, requests = [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)

    def seen():
        plots = page.locator(".viewer .plot").all()
        return [plot.screenshot() for plot in plots] + [page.inner_text(".viewer output")]

    before = seen()
    page.locator("input[type=range]").press("Home")
    assert [a != b for a, b in zip(before, seen(), strict=True)] == [True, True, True]
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_page_is_small_even_for_large_noisy_frames(demo_results):
    results = irpipe.open_results(demo_results)
    noise = np.random.default_rng(0).uniform(0, 40, (results.sizes["reference"], 768, 1024))
    results = results.drop_vars(["reference_C", "x", "y"], errors="ignore")
    assert len(results_page(results.assign(reference_C=(("reference", "y", "x"), noise)))) < 8e6


def tags(html):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, *dict(attributes)))
    parser.feed(html)
    return found


def test_users_text_stays_text():
    def page(text):
        items = [
            Chart(text, text, text, [Series(text, [0, 1], [0, 1])], text, [(0.5, text)]),
            Map(text, text, text, text, [0, 1], [0, 1], np.eye(2), text),
            Table(text, [text], [[text]], text),
        ]
        return render_page(Page(text, text, warnings=[text], sections=[Section(text, items, text)]))

    assert tags(page(MARKUP)) == tags(page("x" * len(MARKUP)))


@ODD_FILE_NAME
def test_a_sessions_name_stays_text(tmp_path):
    irpipe.run(tiny_session(tmp_path / "<b onclick=x>"), out=tmp_path / "out")
    assert ("b", "onclick") not in tags((tmp_path / "out" / "report.html").read_text("utf-8"))


@pytest.mark.parametrize("count", [10, 100_000])
def test_a_gap_breaks_the_line(count):
    y = np.arange(count, dtype=float)
    y[count // 2] = np.nan
    chart = Chart("", "", "", [Series("", np.arange(count), y)])
    [line] = [mark for mark in chart_marks(chart, *chart_axes(chart)) if mark.kind == "line"]
    assert line.path.count("M") == 2


@pytest.mark.parametrize(("format", "signature"), [("pdf", b"%PDF"), ("svg", b"<svg")])
def test_a_figure_saves_for_print(demo_results, tmp_path, format, signature):
    results = irpipe.open_results(demo_results)
    figure = irpipe.plots.heat_history(results)
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), results["total_kW"])
    assert figure.axes[0].get_ylabel() == "Heat rate (kW)"
    figure.savefig(tmp_path / f"heat.{format}")
    assert signature in (tmp_path / f"heat.{format}").read_bytes()[:400]


def test_every_figure_of_the_page_is_a_public_function(demo_results, tmp_path):
    assert all(callable(getattr(irpipe.plots, name)) for name in irpipe.plots.__all__)
    results = irpipe.open_results(demo_results)
    saved = irpipe.plots.save_all(results, tmp_path, "svg")
    assert len(saved) == (demo_results / "report.html").read_text("utf-8").count("<figure>")
    with pytest.raises(irpipe.InputError, match="nothing for"):
        irpipe.plots.wilson_plot(results)


def test_the_demos_page_says_that_its_frames_are_rendered(demo_results):
    assert (
        "its frames are rendered"
        in (demo_results / "report.html").read_text("utf-8").split("<main>")[0]
    )


@pytest.mark.parametrize("name", ["inferno", "viridis"])
def test_the_colour_ramps_are_matplotlibs(name):
    # Three levels in 255 cannot be seen.
    assert np.abs(ramp(name) - 255 * colormaps[name](np.arange(256))[:, :3]).max() < 3
