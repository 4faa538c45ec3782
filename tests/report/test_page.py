"""report.html in a real browser."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bayesloc.report import page as report_page
from tests.results.planted import STATIONS, gaussian_points, mixed_result, planted_result

MARKUP = "</script><b id=planted>x</b>"
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if program is None:
        pytest.skip("no chromium is on the PATH, so report.html cannot be tried in a browser")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        # Without a graphics card, WebGL is drawn in software.
        yield driver.chromium.launch(
            executable_path=program, args=[*FLAGS, "--enable-unsafe-swiftshader"]
        )


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens the report on a result; the test fails on any error, dialog or request."""
    file, trouble = tmp_path / "report.html", []
    page = browser.new_page(viewport={"width": 1300, "height": 900}, offline=True)
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url != file.as_uri() and trouble.append(request.url))

    def show(result):
        file.write_text(report_page.render_report(result), encoding="utf-8")
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield show
    page.close()
    assert trouble == []


def column(page, table, number=1):
    return page.locator(f"#{table} tbody td:nth-child({number})").all_text_contents()


def test_a_reader_can_follow_the_verdict_to_the_details(open_report):
    page = open_report(mixed_result(anchor=(-20, 180)))
    assert page.inner_text("h1") == "Not converged for 1 event; 3 of 4 events located"
    page.click("[data-event='1']")
    assert page.inner_text("#event-title") == "Event 1"
    assert "KNB Pn→Pg" in page.inner_text("#mode-table")
    assert STATIONS[-1] in column(page, "pick-table")
    page.click("[data-event='lonely']")
    assert "too_few_picks" in page.inner_text("#event-facts")

    page.click("#event-table th:has-text('R‑hat')")
    assert column(page, "event-table")[-2:] == ["2", "lonely"]
    page.click("#event-table th:has-text('R‑hat')")
    page.click("#event-table tbody tr")
    assert page.inner_text("#event-title") == "Event 2"

    def width():
        return np.ptp(page.evaluate("byId('map').layout.xaxis.range"))

    near = width()
    page.click("#zoom-stations")
    assert near < 0.5 and 3 < width() < 8
    assert page.locator("#space canvas").count() > 0


def test_ten_thousand_events_with_markup_for_names(open_report, monkeypatch):
    small, count = planted_result(gaussian_points(1), anchor=None), 10_000
    ids = [MARKUP, *map(str, range(1, count))]
    events = small.events.iloc[[1] * count].assign(event_id=ids, gap_deg=[300] + [90] * (count - 1))
    events[["east_m", "north_m", "depth_km"]] += np.random.default_rng(1).normal(
        0, [9000, 9000, 1], (count, 3)
    )
    picks = pd.concat([small.picks[1:]] * count).assign(event_id=np.repeat(ids, 7))
    monkeypatch.setattr(report_page, "MOST_PICKS", 700)
    page = open_report(SimpleNamespace(events=events, picks=picks, stations=small.stations))
    assert page.inner_text("#event-title") == f"Event {MARKUP}"
    assert MARKUP in page.inner_text("#verdict")
    page.click("#zoom-stations")
    assert STATIONS[-1] in page.locator("#map text").all_text_contents()
    assert page.locator("img, #planted").count() == 0
    assert len(column(page, "event-table")) == 15
    page.fill("#event-table input", "9999")
    page.click("#event-table tbody tr")
    assert "leaves out this event's picks" in page.inner_text("#event-omitted")


def test_a_run_that_located_nothing_says_so(open_report):
    page = open_report(planted_result(gaussian_points(0)))
    assert page.inner_text("h1") == "No event was located"
    assert "Too few picks (1)" in page.inner_text("#verdict")
