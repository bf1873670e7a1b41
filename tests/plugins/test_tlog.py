import json
from pathlib import Path

import numpy as np
import pytest

from commands import assert_one_clear_line, cli
from mavlink_flights import orbit_packets, write_tlog
from real_tlogs import compare
from shared_data import DATA, data_files, needs_data


@pytest.mark.parametrize("path", data_files("tlog/*.tlog"))
def test_real_flights_agree_with_a_separate_calculation(path):
    coverage, apart_m, strays = compare(
        path, DATA / "dem" if path.name.startswith(("plane_cuav", "sitl")) else None
    )
    assert not strays, "fixes from a stale or missing pose"
    if "ground" not in path.name:
        assert coverage >= 0.9
        assert len(apart_m) > 50
        assert np.mean(apart_m < 1) >= 0.9


@needs_data
def test_the_first_example():
    outcome = cli(
        "replay", DATA / "tlog/copter_omaha_2013_a.tlog", "--pitch", -60, "-o", "flight.geojson"
    )
    features = json.loads(Path("flight.geojson").read_text())["features"]
    assert outcome.status == 0
    assert "stale_pose" in outcome.err.splitlines()[-2]
    assert {feature["properties"]["origin"] for feature in features} == {"replay"}
    assert features[0]["properties"]["time"].startswith("2013-10-13T23:5")


@needs_data
def test_a_log_s_own_gimbal_is_used_where_it_has_one():
    outcome = cli("replay", DATA / "tlog/copter_dronekit_2015_mount.tlog", "--json")
    assert {fix["sensor"] for fix in outcome.records("fix")} == {"gimbal"}


def test_damage_and_a_cut_tail_cost_only_themselves():
    whole = Path(write_tlog("whole.tlog", orbit_packets(seconds=10))).read_bytes()
    noise = np.random.default_rng(0).bytes(700)
    Path("damaged.tlog").write_bytes(noise[:33] + whole[:5000] + noise + whole[5100:-17])
    counts = [
        len(cli("replay", name, "--json").records("fix")) for name in ("whole.tlog", "damaged.tlog")
    ]
    assert counts[0] == 100
    assert counts[1] >= 96


@pytest.mark.parametrize("content", [b"", b"not a log\n" * 50, bytes(5000)])
def test_a_file_that_is_no_log(content):
    Path("flight.tlog").write_bytes(content)
    assert_one_clear_line(cli("replay", "flight.tlog", "-o", "out.geojson"), "flight.tlog")
    assert not Path("out.geojson").exists()
