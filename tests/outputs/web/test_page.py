"""The live page in a real Chromium."""

import numpy as np
import pytest
import sigmf
from selenium.webdriver import ActionChains, Keys

from benchmarks.browser import CHROMIUM, DRIVER, chromium, set_screen
from primetone.outputs import _state
from primetone.planning._signals import Signal
from tests.outputs.history.entries import past, recording
from tests.outputs.web.bursts import Chirp, burst_report
from tests.support import free_port, require, wait_until
from tests.tracking.reports import PLAN, PRIMES, make_health, make_plan, make_report, monitor

TONES = {1_010_000.25: -30.0, 1_040_000.0: -12.0, 1_090_000.5: -45.0}
MARKUP = '<img src=x onerror="window.hacked=1"><b>bold</b>&amp;'
NOT_OURS = ("network", "recommendation")
YELLOW_COLUMNS = """
const canvas = document.getElementById(arguments[0]);
const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
const found = new Set();
for (let i = 0; i < data.length; i += 4) {
  if (data[i] == 255 && data[i + 1] == 200) found.add((i / 4) % canvas.width);
}
return [...found].map((x) => (x - 56) / (canvas.width - 62));
"""
YELLOW_ROWS = """
const canvas = document.getElementById("waterfall");
const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
const rows = [...data.keys()].filter((i) => i % 4 == 0 && data[i] == 255 && data[i + 1] == 200);
return new Set(rows.map((i) => Math.floor(i / 4 / canvas.width))).size;
"""


@pytest.fixture(scope="module")
def browser():
    require(CHROMIUM and DRIVER, "install chromium and chromium-driver")
    with chromium() as opened:
        yield opened


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, outputs, plan=PLAN):
        for frame in range(3):
            outputs.publish(make_report(frame, TONES, plan))
        self.browser.get(outputs.url)
        self.wait_for("#chosen", "1040.00000 kHz")
        return self

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.browser.execute_script(script, selector)

    def wait_for(self, selector, text):
        wait_until(lambda: text in " ".join(self.texts(selector)), 30)

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def set(self, selector, value):
        script = (
            "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('change'))"
        )
        self.browser.execute_script(script, self.find(selector), value)

    def click_waterfall(self, right, down):
        """At these shares of its width and height."""
        canvas = self.find("#waterfall")
        width, height = canvas.size["width"], canvas.size["height"]
        offset = 56 + right * (width - 62) - width / 2, (down - 0.5) * height
        ActionChains(self.browser).move_to_element_with_offset(canvas, *offset).click().perform()

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()


@pytest.fixture
def page(browser):
    yield Page(browser)
    browser.get("about:blank")
    complaints = [entry for entry in browser.get_log("browser") if entry["source"] not in NOT_OURS]
    assert [entry for entry in complaints if "Failed to fetch" not in entry["message"]] == []


def test_a_clicked_tone_is_drawn_in_its_place_and_explained(page):
    with monitor(http="0") as outputs:
        page.open(outputs)
        plots = page.find("#plots")
        to_the_right = int(0.4 * plots.size["width"])
        ActionChains(page.browser).move_to_element_with_offset(
            plots, to_the_right, 0
        ).click().perform()
        page.wait_for("#chosen", "1090.00050 kHz")
        page.wait_for("#reason", "bin 40,000.5")
        assert page.texts("#residues span:first-child") == [
            f"mod {prime} → bin {40_000.5 % prime}" for prime in PRIMES
        ]
        assert all("peak of" in text for text in page.texts("#residues span + span"))
        for canvas in ("band", "waterfall"):
            columns = page.browser.execute_script(YELLOW_COLUMNS, canvas)
            assert [min(columns), max(columns)] == pytest.approx([0.9, 0.9], abs=0.01)


def test_names_that_hold_markup_stay_text(page):
    plan = make_plan(
        {"name": MARKUP, "when": "level"}, name=MARKUP, signals=(Signal(MARKUP, 1_040_000.0),)
    )
    with monitor(plan, http="0") as outputs:
        outputs.update_health(
            make_health(plan, MARKUP, name=MARKUP, state="clipping", clipped=0.25, clock_ppm=-7.5)
        )
        page.open(outputs, plan)
        for place in (
            "#nodes",
            "#array",
            "#alerts",
            "#alert-log",
            "#events",
            "#tracks",
            "#chosen-name",
            "#banner",
        ):
            page.wait_for(place, MARKUP)
        assert {"clipping", "25%", "\N{MINUS SIGN}7.50 ppm"} <= {*page.texts("#nodes td")}
        assert page.texts("b, img[onerror]") == []
        assert page.browser.execute_script("return window.hacked") is None


def test_it_works_by_keyboard(page, tmp_path):
    downloads = {"behavior": "allow", "downloadPath": str(tmp_path)}
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", downloads)

    def tab_to(selector):
        target = page.find(selector)
        assert any(
            page.press(Keys.TAB) or page.browser.switch_to.active_element == target
            for _ in range(15)
        )

    with monitor(http="0") as outputs:
        page.open(outputs)
        tab_to("#plots")
        page.press(Keys.LEFT, "+")
        page.wait_for("#chosen", "1010.00025 kHz")
        page.wait_for("#range", "1007.5 kHz to 1032.5 kHz")
        page.press("0")
        page.wait_for("#range", "1000 kHz to 1100 kHz")
        tab_to("#download")
        page.press(Keys.ENTER)
        wait_until((tmp_path / "tracks.csv").exists)
        wait_until(lambda: "1090000.5" in (tmp_path / "tracks.csv").read_text())
        tab_to("#tracks th:nth-child(3) button")
        page.press(Keys.ENTER)
        assert page.texts("#tracks td:first-child") == ["3", "2", "1"]
        page.press(Keys.ENTER)
        assert page.texts("#tracks td:first-child") == ["1", "2", "3"]
        tab_to("#tracks tr[aria-current=true]")
        page.press(Keys.DOWN)
        page.wait_for("#chosen", "1090.00050 kHz")


def test_it_shows_stale_data_and_reconnects(page, monkeypatch):
    address = f"127.0.0.1:{free_port()}"
    with monitor(http=address) as outputs:
        page.open(outputs)
        with monkeypatch.context() as patch:
            patch.setattr(_state, "_STALE_SECONDS", 0)
            patch.setattr(_state, "_STALE_FRAMES", 0)
            page.wait_for("#banner", "Stale: no new frame")
            assert page.find("#banner").is_displayed()
    page.wait_for("#link", "disconnected")
    assert page.texts("body.stale")
    with monitor(http=address) as outputs:
        outputs.publish(make_report(0, {1_020_000.0: -9}))
        page.wait_for("#chosen", "1020.00000 kHz")
        assert not page.find("#banner").is_displayed()


def test_a_token_is_asked_for_once_and_arrays_can_be_switched(page, monkeypatch):
    monkeypatch.setenv("PRIMETONE_HTTP_TOKEN", token := "a+token/long&enough")
    with monitor(PLAN, make_plan(name="yard"), http="0") as outputs:
        outputs.publish(make_report(0, TONES))
        page.browser.get(outputs.url)
        page.find("input").send_keys(token, Keys.ENTER)
        page.wait_for("#tone-count", "3")
        assert page.browser.current_url == outputs.url
        page.find("#array").send_keys("y")
        page.wait_for("#link", "waiting")
        page.wait_for("#chosen", "No tone yet")


def test_it_fits_a_phone_and_zooms_by_pinching(page):
    def touch(kind, *columns):
        points = [{"x": x, "y": 450, "id": finger} for finger, x in enumerate(columns)]
        page.browser.execute_cdp_cmd(
            "Input.dispatchTouchEvent", {"type": kind, "touchPoints": points}
        )

    set_screen(page.browser, 360, 740, phone=True)
    try:
        with monitor(http="0") as outputs:
            outputs.update_health(make_health(name="long" * 50))
            page.open(outputs)
            assert page.browser.execute_script("return document.documentElement.scrollWidth") == 360
            whole = page.texts("#range")
            touch("touchStart", 180, 220)
            touch("touchMove", 100, 300)
            touch("touchEnd")
            wait_until(lambda: page.texts("#range") != whole, 30)
    finally:
        set_screen(page.browser, 1280, 800)


def test_a_burst_is_a_box_that_can_be_chosen_later_and_downloaded(page, tmp_path):
    downloads = {"behavior": "allow", "downloadPath": str(tmp_path)}
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", downloads)
    plan, burst = make_plan(emissions=True), Chirp(1_070_000, 1_080_000, 0.25, 0.75)
    with monitor(plan, http="0") as outputs:
        for frame in range(40):
            outputs.publish(burst_report(frame, TONES, [burst] if frame in (10, 30) else [], plan))
        tones = TONES | {1_075_000.0: -50}
        outputs.publish(
            burst_report(40, tones, [burst], plan, tone_emissions=np.array([-1] * 3 + [0]))
        )
        page.browser.get(outputs.url)
        page.wait_for("#tone-count", "3 + 1")
        assert {"10 kHz", "3", "1.5 s"} <= {*page.texts("#emissions td")}
        page.click_waterfall(0.75, 30.5 / 41)
        page.wait_for("#chosen-facts", "500 ms at 10.25 s")
        page.wait_for("#residues", "97% match, delay 30.0 ms")
        assert page.find("#spectrogram").is_displayed()
        for canvas in ("band", "waterfall"):
            columns = page.browser.execute_script(YELLOW_COLUMNS, canvas)
            assert [min(columns), max(columns)] == pytest.approx([0.7, 0.8], abs=0.01)
        page.find("#save").click()
        (saved,) = wait_until(lambda: list(tmp_path.glob("*.sigmf")), 30)
    assert sigmf.fromfile(saved).get_captures()[0]["core:frequency"] == 1_075_000


def test_after_a_restart_it_shows_a_slow_rise_and_goes_back_to_an_alert(page, tmp_path):
    plan = make_plan({"name": "visitor", "when": "level", "band": "1.08M:1.1M"})
    start = 1_750_000_000
    with recording(tmp_path, plan, http=None) as outputs:
        for hour in range(100):
            tones = {1_040_000.0: -40 + hour / 5} | ({1_090_000.0: -60} if hour == 10 else {})
            outputs.publish(make_report(start + 3600 * hour, tones, plan))
    with recording(tmp_path, plan) as outputs:
        outputs.publish(make_report(start + 360_000, {1_040_000.0: -20}, plan))
        past(outputs, start + 360_001)
        page.browser.get(outputs.url)
        page.wait_for("#trend-facts", "+18.0 dB over 4 days")
        page.wait_for("#alert-log", "raised")
        page.find("#alert-log li:last-child button").click()
        wait_until(
            lambda: page.click_waterfall(0.9, 0.005) or "1090" in page.texts("#chosen")[0], 30
        )
        page.wait_for("#chosen-facts", "60.0 dB at 16 Jun 2025")
        page.find("#now").click()
        page.set("#span", "Infinity")
        page.wait_for("#span option:first-child", "4 days")
        page.find("#tracks tbody tr").click()
        wait_until(lambda: page.browser.execute_script(YELLOW_ROWS) > 90, 30)


def test_it_shows_the_unit_a_wrong_date_and_that_no_frame_is_usable(page):
    plan = make_plan(level_unit="g", level_offset_db=6.0)
    with monitor(plan, http="0") as outputs:
        page.open(outputs, plan)
        page.wait_for("#chosen-facts", "0.501 g")
        page.wait_for("#tracks", "0.501 g")
        outputs.update_health(make_health(plan, name="north", state="behind", date_offset=-180.2))
        page.wait_for("#banner", "Node north is 180 s behind")
        for frame in range(3, 60):
            outputs.publish(make_report(frame, {}, plan, status="insufficient"))
        page.wait_for("#alerts", "no usable frame")
