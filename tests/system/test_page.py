"""The status page in headless Chromium. SCREENSHOT=FILE saves the manual's picture."""

import os
import shutil
import time

import pytest
from selenium import webdriver

from tests.harness import HOST, wait_until
from tests.kit import CANCEL, HOSTILE, ORIGIN, TEST, URGENT, degrees, forged, fresh, new

QUIET = "headless disable-gpu disable-quic no-first-run disable-sync"
QUIET += " disable-background-networking disable-component-update"


class Page:
    def __init__(self, driver):
        self.driver, self.js = driver, driver.execute_script

    def size(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def shows(self, text):
        wait_until(lambda: text in self.js("return document.body.textContent"))

    def boxes(self, selector):
        return self.js(
            "return [...document.querySelectorAll(arguments[0])]"
            ".map(node => node.getBoundingClientRect().toJSON())",
            selector,
        )


@pytest.fixture
def page(tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (
        *QUIET.split(),
        f"user-data-dir={tmp_path}/browser",
        *["no-sandbox"] * (os.geteuid() == 0),
    ):
        options.add_argument(f"--{flag}")
    options.add_argument(f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield Page(driver)


def test_the_page_shows_alerts_on_a_map_and_follows_the_relay(lab, page):
    peers = [{"address": lab.socket().address, "name": name} for name in ("sendai", "osaka")]
    relay, origin = (
        lab.daemon(peers, location={"lat": 35.68, "lon": 139.69, "coverage_km": 800}),
        lab.socket(),
    )
    entry = f'origin_key_id = 7\npubkey = "{ORIGIN.public_key.hex()}"\nname = "Sample agency"'
    relay.registry_file.write_text(f"registry_version = 1\n[[origins]]\n{entry}")
    relay.start()
    coast = tuple(
        degrees(*p)
        for p in (
            (40.6, 141.3),
            (38.3, 140.8),
            (36.9, 140.6),
            (36.9, 141.3),
            (39.4, 142.4),
            (40.6, 141.9),
        )
    )
    soon = int(time.time()) + 3600
    tsunami = fresh(
        1,
        flags=URGENT,
        hazard_minor=3,
        severity=4,
        response=4,
        at=(38.75, 141.3),
        radius_10m=22_000,
        polygon=coast,
        hazard_name="Major tsunami warning",
        expiry_s=soon,
    )
    flood = fresh(
        2,
        hazard_major=2,
        hazard_minor=2,
        severity=2,
        response=7,
        at=(34.9, 137.0),
        radius_10m=6000,
        hazard_name="River flood advisory",
        expiry_s=soon,
    )
    origin.to(
        relay,
        tsunami,
        flood,
        tsunami,
        forged(flood, 9),
        fresh(3, flags=TEST, hazard_major=255, hazard_name="Heartbeat"),
    )
    page.size(1200, 700)
    page.driver.get(f"http://{HOST}:{relay.http}/")
    for text in (
        "Healthy",
        "Active alerts: 3",
        "EXTREME tsunami",
        "sendai",
        "bad signature",
        "Sample agency",
    ):
        page.shows(text)
    (here,), (_, warned), (frame,) = (
        page.boxes(".here"),
        page.boxes("path.extreme"),
        page.boxes("#map"),
    )
    assert frame["top"] < warned["top"] < warned["bottom"] < here["top"] < frame["bottom"]
    assert here["right"] < warned["left"]
    assert len(page.js("return land.getAttribute('d')")) > 1000
    if path := os.environ.get("SCREENSHOT"):
        page.driver.save_screenshot(path)
    page.js("document.querySelector('button.extreme').click()")
    assert page.boxes("path.extreme")[1]["height"] > warned["height"]

    origin.to(
        relay, fresh(1, 1, flags=CANCEL), fresh(4, hazard_name=HOSTILE + "W" * 150), new(3, 8)
    )
    page.shows(HOSTILE)
    page.shows("Needs attention")
    assert (page.boxes("img"), page.boxes("path.extreme")) == ([], [])
    page.size(360, 740)
    assert page.js("return document.documentElement.scrollWidth") == 360
    loaded = page.js("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(url.startswith(f"http://{HOST}:{relay.http}/") for url in loaded)
    assert page.driver.get_log("browser") == []
    relay.stop()
    page.shows("No answer")


def test_an_area_across_the_antimeridian_is_drawn_in_one_piece(lab, page):
    relay = lab.relay()
    lab.socket().to(
        relay,
        fresh(
            severity=3,
            polygon=tuple(degrees(*p) for p in ((-19, 178), (-19, -178), (-15, -178), (-15, 178))),
        ),
    )
    page.driver.get(f"http://{HOST}:{relay.http}/")
    page.shows("Active alerts: 1")
    (area,) = page.boxes("path.severe")
    assert 0.9 < area["width"] / area["height"] < 1


def test_a_peer_that_is_down_stands_out_and_clears(lab, page):
    peer = lab.relay()
    relay = lab.relay([{"address": peer.address, "name": "osaka"}], link={"keepalive_s": 0.2})
    page.driver.get(f"http://{HOST}:{relay.http}/")
    wait_until(lambda: page.boxes(".state.up"))
    peer.kill()
    page.shows("the peer osaka is down")
    assert page.boxes(".state.down")
    peer.start()
    wait_until(lambda: page.boxes(".state.up"))
