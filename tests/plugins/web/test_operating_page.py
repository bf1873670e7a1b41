"""An operator at the radar page, in Chromium: actions, restarts, the map and several aircraft."""

import json
from dataclasses import replace
from pathlib import Path
from statistics import median

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from browsers import resize, start_chromium
from commands import free_port, wait_for
from radar_flights import flying
from radar_pages import Page
from radar_served import HERE, UTC_S, Served, health, place, pose, track
from sensorfusion.plugin import Place

LAPTOP = (1366, 768)
PHONE = (390, 844, 1, True)
NAME = '<b>Red</b> "tent" & co-1'
_NOTE_INPUT = """
for (const type of ["click", "keydown"]) addEventListener(type, () => (window.actedMs = Date.now()), true);
"""
_NOTE_CHANGES = """
let former;
new MutationObserver(() => {
  const names = [...document.querySelectorAll("#targets .name")].map((e) => e.textContent);
  const now = names.find((name) => name.includes("Red"))
    + document.querySelector("#dismissed-count").textContent
    + document.querySelectorAll("#targets .confirmed").length;
  if (now !== former) window.changedMs = Date.now();
  former = now;
}).observe(document.querySelector("aside"), { subtree: true, childList: true, attributes: true });
"""
_IS_IN_SIGHT = """
const box = arguments[0].getBoundingClientRect();
return arguments[0].contains(document.elementFromPoint(box.x + 5, box.bottom - 3));
"""


@pytest.fixture(scope="module")
def second_browser(chromium, tmp_path_factory):
    with start_chromium(tmp_path_factory.mktemp("second")) as browser:
        resize(browser, 500, 500)
        yield browser


@pytest.mark.parametrize("size", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_actions_reach_a_second_browser_and_survive_a_kill(browser, second_browser, size):
    resize(browser, *size)
    port = free_port()
    delays_ms = []

    def act(button, key):
        if size == PHONE:
            page.click(button)
        else:
            page.press(key)

    def both_show(selector, words):
        for each in (page, watcher):
            each.wait_for_text(selector, words)
        seen_ms = second_browser.execute_script("return changedMs")
        delays_ms.append(seen_ms - browser.execute_script("return actedMs"))

    with flying("--state", "s.state", port=port) as flight:
        page = Page(browser, flight.url)
        watcher = Page(second_browser, flight.url.partition("#")[0])
        browser.execute_script(_NOTE_INPUT)
        second_browser.execute_script(_NOTE_CHANGES)
        wait_for(lambda: flight.targets() and page.find("#mark").is_displayed())
        assert not watcher.find("#mark").is_displayed()

        act("#mark", "m")
        both_show("#targets .facts", "Confirmed")
        page.wait_for_text(".chosen .tools", "Dismiss")
        act("#name", "n")
        page.press(NAME, Keys.ENTER)
        both_show("#targets .name", NAME)
        act("#dismiss", "d")
        both_show("#dismissed .name", NAME)
        assert not any(NAME in name for name in watcher.texts("#targets .name"))
        act("#undo", "u")
        both_show("#targets .name", NAME)
        page.wait_for_text(".chosen .tools", "Still")
        act("#still", "s")
        page.wait_for_text(".chosen .facts", "Declared still")
        act("#next-look", "l")
        page.wait_for_text("#advice", "±")
        page.wait_for_text("#map .pin", "Next look")
        (marked,) = [each for each in flight.targets().values() if each["name"]]
    print("delays in ms:", delays_ms)
    assert median(delays_ms) < 1000  # A busy machine may hold up any one of them.

    page.wait_for_text("#alert", "Link lost")
    with flying("--state", "s.state", port=port) as flight:
        for each in (page, watcher):
            each.wait_for_text("#restart", "with the targets in its state file")
            each.wait_for_text("#targets .name", f"{marked['id']} {NAME}")
            each.wait_for_text("#targets .facts", "Confirmed · Declared still")
        assert page.texts("body b") == []

        # The new run has made a new token.
        page.click("#unlock")
        page.find("#token").send_keys(flight.url, Keys.ENTER)
        wait_for(page.find("#mark").is_displayed)
        flight.post(f"/api/targets/{marked['id']}", status="dismissed")
        page.click("#dismissed-section summary")
        page.click(".bring-back")
        wait_for(lambda: flight.targets()[marked["id"]]["status"] == "new")
        assert browser.execute_script("return document.documentElement.scrollWidth") == size[0]
    second_browser.get("about:blank")


def test_after_two_restarts_with_no_state_the_page_saves_what_it_had(browser):
    behaviour = {"behavior": "allow", "downloadPath": str(Path().absolute())}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
    with Served() as first:
        first.write(pose(), track("T1", 50, 50, name="tent"))
        page = Page(browser, first.url)
        page.click("#targets .name")
    with Served(first.port) as second:
        second.write(pose(), track("T1", 90, 50, name="car", origin="sim"))
        page.wait_for_text("#restart", "without the 1 target that")
        page.wait_for_text("#targets .name", "car")
        assert page.texts(".place.chosen") == []
    with Served(first.port):
        page.wait_for_text("#restart", "without the 2 targets")
        page.click("#save-former")
        path = Path("targets-before-restart-sim.geojson")
        saved = json.loads(wait_for(lambda: path.exists() and path.read_text()))
    assert [each["properties"]["name"] for each in saved["features"]] == ["tent", "car"]


@pytest.mark.parametrize("size", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_the_target_in_view_is_in_sight_among_old_ones(browser, size):
    resize(browser, *size)
    with Served() as served:
        served.write(*(track(f"T{n}", 9 * n, 50, utc_s=UTC_S - 600) for n in range(12)))
        page = Page(browser, served.url)

        def is_in_sight():
            served.write(pose(), track("now", 0, 90))
            page.settle()
            first = page.find("#targets .coordinates")
            is_first = page.texts("#targets .name")[0] == "now"
            return is_first and browser.execute_script(_IS_IN_SIGHT, first)

        page.wait_for_text("#targets .name", "T11")
        wait_for(is_in_sight)
        assert "seen 10 min ago" in page.texts("#targets .facts")[1]
        browser.execute_script("document.getElementById('targets').scrollTop = 9999")
        wait_for(is_in_sight)


def test_targets_are_measured_from_take_off_or_a_picked_place(browser):
    resize(browser, *LAPTOP)
    home = place(-300, -400)
    typed = place(0, 250)
    with Served() as served:
        served.write(pose(home=Place(home["lat"], home["lon"], None), alt_agl_m=87.6))
        served.write(track("T1", 0, 0))
        page = Page(browser, served.url)
        page.wait_for_text("#targets .facts", "From take-off: 037° · 500 m")
        page.wait_for_text("#map .pin", "Take-off")
        assert page.texts("#height-datum, #height") == ["Height over ground", "88 m"]

        page.find("#reference-text").send_keys("nowhere", Keys.ENTER)
        page.wait_for_text("#news", "cannot be read")
        page.find("#reference-text").clear()
        page.find("#reference-text").send_keys(f"{typed['lat']}, {typed['lon']}", Keys.ENTER)
        page.wait_for_text("#targets .facts", "From the picked place: 180° · 250 m")

        page.wait_for_text("#alert", "Position lost")  # From now on the map keeps its size.
        page.click("#pick")
        page.wait_for_text("#map-hint", "Click")
        ActionChains(browser).move_to_element_with_offset(
            page.find("#map .pin:has(.marker)"), -100, 0
        ).click().perform()
        wait_for(
            lambda: any(
                f"place: {deg:03}°" in page.texts("#targets .facts")[0] for deg in (89, 90, 91)
            )
        )
        page.click("#from-takeoff")
        page.wait_for_text("#targets .facts", "From take-off")


def test_each_aircraft_is_named_and_the_scope_follows_the_chosen_one(browser):
    resize(browser, *LAPTOP)
    east = place(150, 0, 0)
    with Served(token="secret") as served:
        served.write(
            pose(aircraft="alpha"), pose((east["lat"], east["lon"], HERE[2]), aircraft="<i>b")
        )
        served.write(track("T1", 50, 0, aircraft=("alpha", "<i>b")), health("alpha", "aircraft"))
        page = Page(browser, f"{served.url}#token=secret")
        for name, where in (("alpha", "090° · 50 m"), ("<i>b", "270° · 100 m")):
            Select(page.find("#followed")).select_by_value(name)
            page.wait_for_text("#targets .where", where)
            page.wait_for_text("#map .craft", name)
            assert sorted(page.texts("#scope .aircraft-name")) == ["<i>b", "alpha"]
        wait_for(page.find("#undo").is_displayed)
        assert not page.find("#mark").is_displayed()  # A base station has no crosshair.


def test_a_base_lists_its_aircraft_first_and_offers_nothing_that_needs_a_camera(browser):
    resize(browser, *PHONE)
    with Served(token="secret") as served:
        far = place(1500, 0, 0)
        link = health("alpha", "aircraft", detail="heard 2 s ago")
        served.write(
            pose(aircraft="alpha", home=Place(*HERE)),
            pose((far["lat"], far["lon"], HERE[2]), aircraft="bravo", home=Place(*HERE)),
            replace(link, aircraft="alpha", link="simulated"),
            replace(health("alpha gimbal"), aircraft="alpha"),
        )
        page = Page(browser, f"{served.url}#token=secret")
        page.wait_for_text("#fleet .facts", "simulated · heard 2 s ago")
        page.wait_for_text("#scope .aircraft-name", "bravo")  # The range grows to hold it.
        assert page.find("#fleet").rect["y"] < page.find("#targets").rect["y"]
        assert [name for name in page.texts("#devices .name") if "alpha" in name] == [
            "alpha gimbal"
        ]
        assert page.texts("#heading-title") == ["alpha's heading"]
        assert not page.find("#looks").is_displayed()
        wait_for(page.find("#undo").is_displayed)
        assert page.find("#undo").rect["y"] == pytest.approx(
            page.find("#followed").rect["y"], abs=5
        )
        page.click("input[value=map]")
        page.wait_for_text("#map", "alpha's take-off")
        assert "bravo's take-off" not in page.find("#map").text


def test_a_base_names_a_lost_aircraft_first_and_marks_a_target_that_is_not_live(browser):
    resize(browser, *LAPTOP)
    with Served() as served:
        served.write(health("alpha qgc", "sink", "lost"), health("bravo", "aircraft", "lost"))
        served.write(track("T1", 50, 0, origin="sim"), track("T2", 90, 0, origin="live"))
        page = Page(browser, served.url)
        page.wait_for_text("#alert", "Lost aircraft bravo")
        page.wait_for_text("#targets .name", "T2")
        assert ["Simulated" in facts for facts in page.texts("#targets .facts")] == [True, False]
