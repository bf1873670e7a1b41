"""The `caltopo` sink against a mock, and CalTopo's keys in GeoJSON."""

import base64
import json
from contextlib import contextmanager
from pathlib import Path

import pytest

import sensorfusion
from caltopo_mock import CREDENTIAL_ID, MAP_ID, SECRET, CalTopoMock
from commands import assert_one_clear_line, cli, wait_for
from readers import a_fix, a_track
from sensorfusion.plugin import SinkContext, TrackEnd
from sensorfusion.testing import check_sink
from sensorfusion_plugins.sinks.caltopo import sink as caltopo

KEYS = {"map_id": MAP_ID, "credential_id": CREDENTIAL_ID, "secret": SECRET}


@pytest.fixture
def mock(monkeypatch):
    monkeypatch.setattr(caltopo, "_FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(caltopo, "_CLOSE_TIMEOUT_S", 60.0)
    monkeypatch.setenv("no_proxy", "*")
    with CalTopoMock() as mock:
        yield mock


@contextmanager
def sink_for(mock, state=None, **changes):
    notices = []
    context = SinkContext(
        airframe="quad", state=state, notify=lambda text, warning=True: notices.append(text)
    )
    sink = caltopo.CalTopo(caltopo.CalTopoSettings(**KEYS | {"url": mock.url} | changes), context)
    sink.notices = notices
    sink.open()
    try:
        yield sink
    finally:
        sink.close()


def confirmed(**changes):
    return a_track(**{"status": "confirmed", "name": "tent"} | changes)


def flags(**changes):
    keys = {"driver": "caltopo"} | KEYS | changes
    return [f'--set=sinks.team.{key}="{value}"' for key, value in keys.items()]


def test_it_keeps_the_contract_and_sends_nothing_unconfirmed(mock):
    check_sink("caltopo", KEYS | {"url": mock.url})
    assert {method for method, _ in mock.requests} == {"GET"}


def test_a_target_is_added_renamed_and_withdrawn(mock):
    with sink_for(mock, interval_s=3600) as sink:
        sink.write(confirmed())
        (ellipse,) = wait_for(lambda: mock.of_class("Shape"))
        (marker,) = mock.of_class("Marker")
        assert marker["geometry"]["coordinates"] == [2.002, 45.001]
        assert "within 30.0 by 10.0 m" in marker["properties"]["description"]
        (ring,) = ellipse["geometry"]["coordinates"]
        assert ring[0] == ring[-1]

        sink.write(confirmed(name="Zoë & <b>"))
        wait_for(lambda: mock.titles() == ["Zoë & <b>"])
        sink.write(confirmed(status="dismissed"))
        wait_for(lambda: list(mock.features) == ["folder"])
        sink.write(confirmed())
        wait_for(lambda: mock.titles() == ["tent"])
    assert sink.notices == []


def test_moves_are_thinned_and_the_last_is_sent_at_the_end(mock):
    with sink_for(mock, interval_s=3600, ellipses=False) as sink:
        sink.write(confirmed())
        wait_for(mock.titles)
        for step in range(500):
            sink.write(confirmed(lat=45 + step / 1000))
    assert mock.of_class("Marker")[0]["geometry"]["coordinates"] == [2.002, 45.499]
    assert len(mock.requests) == 3


def test_it_catches_up_after_an_outage(mock):
    with sink_for(mock) as sink:
        sink.write(confirmed(id="T0", name="false"))
        wait_for(lambda: mock.of_class("Shape"))
        mock.outage = 503
        sink.write(confirmed(id="T0", status="dismissed"))
        sink.write(confirmed(name="first name"))
        sink.write(confirmed(id="T2", name="dog"))
        sink.write(TrackEnd(utc_s=None, id="T2"))
        wait_for(lambda: sink.outage)
        sink.write(confirmed())
        mock.outage = None
        wait_for(lambda: not sink.outage)
        assert mock.titles() == ["dog", "tent"]
    assert len(sink.notices) == 2


def test_neither_a_lost_answer_nor_a_restart_draws_a_target_twice(mock):
    mock.answers_to_lose = 2
    with sink_for(mock) as sink:
        sink.write(confirmed())
        wait_for(lambda: mock.of_class("Shape") and not sink.outage)
    with sink_for(mock) as sink:
        sink.write(confirmed(name="red tent"))
    assert mock.titles() == ["red tent"]
    assert len(mock.of_class("Shape")) == 1


def test_an_id_that_is_used_again_leaves_the_earlier_find_alone(mock):
    with sink_for(mock) as sink:
        sink.write(confirmed())
        sink.write(TrackEnd(utc_s=None, id="T1"))
        sink.write(a_track(utc_s=1_767_269_999.0))
    with sink_for(mock) as sink:
        sink.write(confirmed(name="next flight", lat=45.01))
    assert mock.titles() == ["next flight", "tent"]


def test_one_refused_target_holds_up_no_other_and_is_reported_at_the_end(mock):
    mock.refused_title = "bad"
    with pytest.raises(OSError, match="1 of the targets"), sink_for(mock) as sink:
        sink.write(confirmed(id="T0", name="bad"))
        sink.write(confirmed())
        wait_for(lambda: mock.of_class("Shape"))
    assert mock.titles() == ["tent"]


def test_a_wrong_secret_is_reported_and_shown_nowhere(mock):
    wrong = base64.b64encode(b"not the right secret").decode()
    arguments = ("--fast", "--duration", 3, "--json", "--record", "a.mcap", "-o", "a.jsonl")
    outcome = cli("--debug", "sim", "mast", *arguments, *flags(url=mock.url, secret=wrong))
    assert "CalTopo answered 401" in outcome.err
    files = Path("a.mcap").read_bytes() + Path("a.jsonl").read_bytes()
    assert wrong.encode() not in (outcome.out + outcome.err).encode() + files

    outcome = cli("sim", "mast", "--fast", *flags(url=mock.url, secret="pasted badly!"))
    assert_one_clear_line(outcome, "sinks.team.secret", "base64")
    assert "pasted" not in outcome.err


def test_a_simulation_calls_no_other_host(monkeypatch):
    calls = []
    monkeypatch.setattr(caltopo.MapClient, "_request", lambda *arguments: calls.append(arguments))
    outcome = cli("sim", "mast", "--fast", "--duration", 2, *flags(url="https://caltopo.invalid"))
    assert "CalTopo gets nothing" in outcome.err
    assert calls == []


def test_a_live_base_sends_no_simulated_target_to_another_host(mock, monkeypatch):
    monkeypatch.setattr(caltopo, "is_loopback", lambda host: False)
    with sink_for(mock) as sink:
        sink.write(confirmed(origin="sim"))
        assert not sink._targets


def test_geojson_carries_titles_and_styles():
    tracks = [confirmed(), a_track(id="T2", status="dismissed")]
    sensorfusion.write([a_fix(utc_s=1e9), a_fix(10.0), *tracks], "a.geojson")
    features = json.loads(Path("a.geojson").read_text("utf-8"))["features"]
    sighting, look, tent, dismissed = (feature["properties"] for feature in features)
    assert (sighting["title"], sighting["class"], look["class"]) == ("T1", "Marker", "Shape")
    assert (tent["title"], tent["marker-color"], tent["id"]) == ("tent", "#FF0000", "T1")
    assert "within 30.0 by 10.0 m" in tent["description"]
    assert dismissed["title"] == "DISMISSED T2 person"


def test_geojson_can_add_each_targets_ellipse():
    features = json.loads(check_sink("geojson", {"ellipses": True}))["features"]
    kinds = [feature["properties"]["type"] for feature in features]
    assert kinds.count("ellipse") >= kinds.count("track") > 0
    outline = features[kinds.index("ellipse")]
    assert outline["geometry"]["type"].endswith("Polygon")
    assert {"stroke", "fill", "fill-opacity", "title"} <= outline["properties"].keys()


def test_a_dismissal_that_a_restart_cut_off_still_reaches_the_map(mock):
    with sink_for(mock, Path("a.state")) as sink:
        sink.write(confirmed())
    assert mock.titles() == ["tent"]
    with sink_for(mock, Path("a.state")) as sink:
        sink.write(confirmed(status="dismissed"))
    assert list(mock.features) == ["folder"]
