"""The lists, the warnings and the controls, in Chromium."""

import json
from pathlib import Path

from selenium.webdriver import ActionChains, Keys

from browsers import resize
from commands import wait_for
from radar_pages import Page
from radar_served import UTC_S, Served, fix, health, pose, track
from sensorfusion.plugin import Notice, Refusal, TrackEnd

HOSTILE = '<script>document.title="run"</script><img src=x onerror=alert(1)>&amp;'
# pyproj puts the Washington Monument at 323483.2 m E, 4306478.7 m N in UTM zone 18.
MONUMENT = {"lat": 38.88946, "lon": -77.03524}


def test_users_text_stays_text(browser):
    with Served() as served:
        served.write(
            pose(),
            track("<b>", 50, 50, label=HOSTILE, notes=(HOSTILE,)),
            track("T2", -50, 50, label="=1+1,a\nb"),
            health(HOSTILE, state="problem", detail=HOSTILE),
            Refusal(utc_s=UTC_S, sensor=HOSTILE, reason="x", message=HOSTILE),
            Notice(utc_s=UTC_S, source="a", message=HOSTILE),
        )
        page = Page(browser, served.url)
        assert page.texts("#targets .name") == [f"<b> {HOSTILE}", "T2 =1+1,a b"]
        assert page.texts("#scope .label")[0].startswith("<b> <script>")
        for part in ("#targets .notes", "#devices .name", "#devices .notes", "#messages .text"):
            assert HOSTILE in page.texts(part)[0]
        assert page.texts("body script, body img, body b") == []


def test_warnings_are_shown_with_their_sentences(browser):
    sentences = ("warning: the ray grazes the ground; look more steeply", "warning: no DEM")
    doubted = {"warnings": ("grazing", "no_terrain"), "notes": sentences}
    with Served() as served:
        served.write(pose(), track("T1", 100, 0, **doubted), track("T2", -100, 0))
        served.write(fix("T3", 0, 100, warnings=(HOSTILE,)))
        served.write(fix("T4", 0, -100, crosshair=True, **doubted))
        page = Page(browser, served.url)
        assert page.texts("#targets .warnings") == ["⚠ grazing, no_terrain", "", f"⚠ {HOSTILE}"]
        assert page.texts("#targets .notes") == ["\n".join(sentences), "", ""]
        assert page.texts("#looks .warnings") == ["⚠ grazing, no_terrain"]
        assert page.texts("#looks .notes") == ["\n".join(sentences)]
        assert page.find("#targets .warnings").is_displayed()
        marked = {label.split()[0]: "⚠" in label for label in page.texts("#scope .label")}
        assert marked == {"T1": True, "T2": False, "T3?": True}

        served.write(track("T1", 100, 0))
        page.wait_for_texts("#targets .warnings", ["", "", f"⚠ {HOSTILE}"])
        assert not page.find("#targets .warnings").is_displayed()


def test_it_reconnects_by_itself_and_shows_only_the_new_run(browser, last_frame_arrives):
    with Served() as first:
        first.write(pose(), track("old", 50, 50))
        page = Page(browser, first.url)
        assert not page.find("#origin").is_displayed()
    page.wait_for_text("#alert", "The run has ended")
    assert page.texts("#targets .stale .name") == ["old"]
    with Served(first.port, origin="replay") as second:
        second.write(pose(), track("new", 50, 50))
        page.wait_for_text("#origin", "REPLAY")
        assert page.texts("#targets .name") == ["new"]
        page.wait_for_texts("#link", ["Connected"])


def test_old_news_looks_old_while_the_link_is_up(browser):
    with Served() as served:
        served.write(pose(), track("old", 50, 50, speed_mps=2.0, course_deg=10.0))
        served.write(track("ended", 9, 90), TrackEnd(utc_s=UTC_S, id="ended"))
        page = Page(browser, served.url)
        page.wait_for_text("#alert", "Position lost")
        page.wait_for_text("#targets .facts", "to 010° · seen")
        page.wait_for_texts("#link", ["Connected"])
        assert len(page.shapes(".marker.stale")) == len(page.shapes(".marker.ended")) == 1
        assert "Track ended" in page.texts("#targets .facts")[1]

        def is_fresh():
            served.write(pose(), track("old", 50, 50))
            return not page.find("#alert").is_displayed() and not page.shapes(".marker.stale")

        wait_for(is_fresh)


def test_health_and_refusals_are_given_in_words(browser):
    with Served() as served:
        page = Page(browser, served.url)
        assert page.texts("#scope .waiting") == ["No position yet"]
        served.write(Refusal(utc_s=UTC_S, sensor="eye", reason="no_fix", message="No GNSS fix."))

        def states():
            served.write(health("eye"), health("gps", "position", "lost", "silent for 4 s"))
            return page.texts("#devices .state")

        wait_for(lambda: states() == ["Lost", "No fix"])
        assert page.texts("#devices .notes") == ["silent for 4 s", "Refused (no_fix): No GNSS fix."]
        page.wait_for_texts("#alert", ["Lost position gps. silent for 4 s"])


def test_coordinates_are_copied_with_the_clipboard_api_and_without(browser):
    expected = {
        "dd": "38.889460, -77.035240",
        "dms": "38°53'22.06\"N 77°02'06.86\"W",
        "mgrs": "18S UJ 23483 06478",
    }
    with Served() as served:
        served.write(track("T1", 0, 0, **MONUMENT))
        page = Page(browser, served.url)
        for notation, text in expected.items():
            page.choose(notation)
            browser.execute_script("document.getElementById('spoken').textContent = ''")
            page.find("#targets .copy").click()
            page.wait_for_text("#spoken", "Copied")
            field = browser.execute_script(
                "return document.querySelector('aside').appendChild(document.createElement('textarea'))"
            )
            field.send_keys(Keys.SHIFT, Keys.INSERT)
            assert field.get_property("value") == text
            # From now on, as on plain http from another device.
            browser.execute_script("delete Navigator.prototype.clipboard")


def test_geojson_is_saved_with_a_link_and_without(browser, last_frame_arrives):
    def saved(folder):
        behaviour = {"behavior": "allow", "downloadPath": str(Path(folder).absolute())}
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
        page.find("#download").click()
        path = Path(folder, "targets-sim.geojson")
        return json.loads(wait_for(lambda: path.exists() and path.read_text()))

    with Served(origin="sim") as served:
        served.write(track("T1", 0, 0, label=HOSTILE, origin="sim", alt_hae_m=12.5, **MONUMENT))
        page = Page(browser, served.url)
        linked = saved("linked")
        for link, name in (("gpx", "targets-sim.gpx"), ("caltopo", "caltopo-sim.geojson")):
            page.find(f"#download-{link}").click()
            wait_for(Path("linked", name).exists)
    page.wait_for_text("#alert", "ended")
    assert saved("unlinked") == linked
    (feature,) = linked["features"]
    assert feature["geometry"] == {"type": "Point", "coordinates": [-77.03524, 38.88946, 12.5]}
    assert (feature["properties"]["label"], feature["properties"]["origin"]) == (HOSTILE, "sim")


def test_the_keyboard_works_it_and_focus_survives_news(browser):
    def press(*keys):
        ActionChains(browser).send_keys(*keys).perform()
        page.settle()

    with Served() as served:
        served.write(pose(), track("T1", 250, 0), track("T2", 0, 50))
        page = Page(browser, served.url)
        assert "300 m" in page.texts("#range option:checked")[0]  # chosen to hold both
        press("+")
        assert page.texts("#range option:checked") == ["500 m"]
        press(Keys.TAB * 6, Keys.ARROW_RIGHT)
        assert page.shapes(".stalk")
        press(Keys.TAB * 5, Keys.ENTER)
        assert page.texts(".chosen .name") == ["T1"]
        served.write(TrackEnd(utc_s=UTC_S, id="T1"))
        wait_for(lambda: page.texts("#targets .name") == ["T2", "T1"])
        assert browser.switch_to.active_element.text == "T1"
        page = Page(browser, served.url)
        assert page.texts("#range option:checked") == ["500 m"]  # remembered


def test_a_click_on_the_scope_chooses_the_nearest_target(browser):
    with Served() as served:
        served.write(pose(), track("T1", 100, 0), track(2, -100, 0, label="person"))
        page = Page(browser, served.url)
        page.wait_for_text("#alert", "Position lost")  # From now on the scope keeps its size.
        page.settle()
        x = browser.execute_script("return document.querySelector('.rim').rx.baseVal.value") / 2
        mouse = ActionChains(browser).move_to_element_with_offset(page.find("#scope"), -x, 2)
        mouse.click_and_hold().pause(0.5).release().perform()  # the scope is redrawn meanwhile
        page.wait_for_text(".chosen .name", "#2 person")
        assert "Ellipse ±8.0 m along 030°, ±4.0 m across" in page.texts(".chosen .more")[0]


def test_it_fits_a_small_phone_whatever_the_names(browser):
    resize(browser, 320, 640, is_phone=True)
    with Served(origin="sim") as served:
        served.write(pose(), track("T1", 50, 50, label="x" * 300), health("y" * 200, state="lost"))
        page = Page(browser, served.url)
        page.choose("dms")
        assert browser.execute_script("return document.documentElement.scrollWidth") == 320
        assert page.find("#screen").size["width"] == 320
        for control in ("#targets .copy", "#farther", "#download", "#theme"):
            assert page.find(control).size["height"] >= 44
