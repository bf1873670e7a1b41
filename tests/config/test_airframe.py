import sys
from pathlib import Path
from types import ModuleType

import pytest

from commands import assert_one_clear_line, cli
from mavlink_flights import AIRFRAME, write_airframe
from sensorfusion import InputError, load_airframe
from sensorfusion.plugin import hookimpl


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("yaw_ofset = 3", ["sensors.gimbal.yaw_ofset"]),
        ("mount = { yaw_dg = 3 }", ["yaw_dg", "'yaw_deg'"]),
        ("latency_s = nan", ["latency_s"]),
        ('latency_s = "soon"', ["latency_s", "number"]),
        ("mount = { offset_m = [1, 2] }", ["offset_m"]),
        ('parent = "gimbl"', ["gimbal"]),
        ('parent = "gimbal"', ["parent"]),
        ("latency_s = 0,2", ["TOML", "decimal point"]),
        ("[terain]", ["terain", "'terrain'"]),
        ('[terrain]\ndem = "nowhere.tif"', ["nowhere.tif"]),
        ('[terrain]\ndem = "airframe.toml"', ["not a DEM"]),
        ('[sinks.a]\ndriver = "geojsn"', ["'geojson'"]),
        ('[sinks.a]\ndriver = "geojson"', ["sinks.a.path"]),
        ('[sinks.a]\ndriver = "geojson"\npath = "."', ["folder"]),
        ('[sinks.a]\ndriver = "sbs"\nlink = "tcpin:30003"', ["host and a port"]),
        (
            '[sinks.a]\ndriver = "sbs"\nlink = "tcpin:127.0.0.1:1"\nbeam_points = -1',
            ["beam_points"],
        ),
        ('[position.b]\ndriver = "gnss"\nlink = "no-such.log"', ["no-such.log"]),
        ('[position.b]\ndriver = "fixed"\nlat = 0\nlon = 0\nalt_amsl_m = 0', ["0°, 0°"]),
    ],
)
def test_a_bad_airframe_gets_one_line_before_anything_opens(more, words):
    assert_one_clear_line(
        cli("run", write_airframe(more=more), "-o", "out.csv", "--duration", 0.1), *words
    )
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["run", "nowhere.toml"], "nowhere.toml"),
        (["sim", "px4-gimbl"], "px4-gimbal"),
        (["sim", "mast", "--duration", "nan"], "--duration"),
        (["sim", "mast", "--set", "errors.height"], "KEY=VALUE"),
        (["sim", "mast", "-o", "map.shp"], ".geojson"),
        (["sim", "mast", "--unplug", "survey,1,1"], "gimbal"),
        (["replay", "nowhere.tlog"], "nowhere.tlog"),
        (["decode", "mavlnk", "x"], "mavlink"),
        (["rum"], "run"),
        (["run"], "AIRFRAME"),
    ],
)
def test_a_wrong_call_gets_one_line(arguments, word):
    assert_one_clear_line(cli(*arguments), word)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_as_windows_saves_it_is_the_same(encoding):
    text = (
        AIRFRAME.format(link="COM3,57600").replace("driver", "Driver").replace("mavlink", "MAVLink")
        + "# höhe"
    )
    Path("saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert [(d.entry.driver, d.link.baud) for d in load_airframe("saved.toml").sources] == [
        ("mavlink", 57600)
    ] * 3


def test_overrides_beat_the_environment_which_beats_the_file_and_paths_count_from_it(
    monkeypatch, tmp_path
):
    (tmp_path / "rig").mkdir()
    path = write_airframe(more='latency_s = 0.1\n[terrain]\ndem = ["tiles"]', path="rig/a.toml")
    monkeypatch.setenv("SENSORFUSION_SENSORS__GIMBAL__LATENCY_S", "0.2")
    assert load_airframe(path).sensors[0].entry.latency_s == 0.2
    assert load_airframe(path, ["sensors.gimbal.latency_s=0.3"]).sensors[0].entry.latency_s == 0.3
    assert load_airframe(path).policy.terrain.dem == (tmp_path / "rig/tiles",)


def offering(hook, classes):
    plugin = ModuleType("theirs")
    setattr(plugin, hook, hookimpl(lambda: classes))
    return plugin


def test_a_broken_plugin_stops_only_an_airframe_that_names_it():
    broken = offering("sensorfusion_output_sinks", {"broken": "no_such_module:Sink"})
    assert load_airframe(write_airframe(), plugins=[broken]).sensors
    with pytest.raises(InputError, match="no_such_module"):
        load_airframe(write_airframe(more='[sinks.a]\ndriver = "broken"'), plugins=[broken])


def test_two_plugins_may_not_claim_one_name():
    rival = offering("sensorfusion_position_sources", {"mavlink": sys})
    with pytest.raises(InputError, match="both offer"):
        load_airframe(write_airframe(), plugins=[rival])


def test_every_built_in_driver_loads():
    drivers = cli("plugins", "--json").records("driver")
    assert [driver for driver in drivers if driver["error"]] == []
    assert {"mavlink", "siyi", "velodyne", "radar"} <= {driver["name"] for driver in drivers}
