"""The live page in a real Chromium."""

import pytest
from selenium.webdriver import ActionChains, Keys

from benchmarks.browser import CHROMIUM, DRIVER, chromium, set_screen
from primetone.outputs import _state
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
    plan = make_plan({"name": MARKUP, "when": "level"}, name=MARKUP)
    with monitor(plan, http="0") as outputs:
        outputs.update_health(
            make_health(plan, MARKUP, name=MARKUP, state="clipping", clipped=0.25, clock_ppm=-7.5)
        )
        page.open(outputs, plan)
        for place in ("#nodes", "#array", "#alerts", "#events", "#banner"):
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
