"""The report, in a browser."""

import io
import json
import re
from base64 import b64decode

import pandas as pd
import pytest
from matplotlib.image import imread

from tests.studies.cases import battery_grid, battery_state
from tests.web.conftest import browser, chromium  # noqa: F401

NAME = "<script>document.title='x'</script>"


@pytest.fixture
def report(folder, run):
    """Three days. The battery charges at noon, and is planned past its limit on the last evening."""
    grid = battery_grid()
    grid["lines"][0] |= {"id": NAME, "r_ohm": 0.01, "x_ohm": 0.01, "i_max_ka": 3.5 / 10 / 3**0.5}
    (folder / "case.json").write_text(json.dumps({"grid": grid, "state": battery_state(3)}))
    times = pd.date_range("2026-03-28", "2026-03-30 23:00", freq="h", tz="Europe/Berlin", name="time")
    plan = pd.Series(-0.3 * (times.hour == 12), times, name="store")
    plan["2026-03-30 18:00"] = 1.5
    plan.to_csv("store.csv")
    assert run("--profile", "p_mw=store.csv", "--report", "report.html").code == 0
    return folder / "report.html"


def test_the_heat_map_has_each_step_at_its_day_and_local_hour(report):
    p_down = re.findall(r'base64,([^"]*)"', report.read_text("utf-8"))[1]
    by_hour = imread(io.BytesIO(b64decode(p_down)))[::-4]
    red, green, _, opacity = by_hour.transpose(2, 0, 1)
    assert opacity.shape == (24, 3)
    assert list(zip(*(opacity == 0).nonzero(), strict=True)) == [(2, 1)]
    assert list(zip(*(red > 2 * green + 0.1).nonzero(), strict=True)) == [(18, 2)]
    assert list(zip(*(green > 0.9).nonzero(), strict=True)) == [(12, 0), (12, 1), (12, 2)]


def test_it_loads_nothing_shows_names_as_text_and_fits_a_phone(report, browser):  # noqa: F811
    page, asked, complaints = browser.new_page(viewport={"width": 375, "height": 700}), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(report.as_uri())
    assert ([url for url in asked if not url.startswith("data:")], complaints) == ([report.as_uri()], [])
    assert (page.title(), page.locator("script").count()) == ("Flexibility study: case.json", 0)
    assert NAME in page.get_by_role("cell", name="current").inner_text()
    assert page.locator(".totals dd").all_inner_texts()[:2] == ["70 h 98.6 %", "1 h 1.4 %"]
    assert page.get_by_role("img").count() == 7
    assert page.locator("polygon.firm").bounding_box()["width"] > 100
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
