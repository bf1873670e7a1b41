"""The routes that change targets, as a script uses them."""

import http.client
import json
import signal
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from commands import assert_one_clear_line, cli, free_port, wait_for
from radar_flights import flying
from radar_served import UTC_S, Served, track
from sensorfusion.plugin import ChangeTarget, MarkTarget, TrackEnd
from sensorfusion_plugins.web.radar import actions

TOKEN = "correct-horse"
PATHS = ("/api/mark", "/api/targets/T1", "/api/undo")


@pytest.fixture
def obeying():
    """A sink whose run notes each command, and answers it with one track."""
    commands = []

    def command(given):
        commands.append(given)
        future = Future()
        future.set_result(track("T1", 0, 0))
        return future

    with Served(command=command, token=TOKEN) as served:
        served.commands = commands
        yield served


def post(served, path, body='{"name": "x"}', token=TOKEN, **headers):
    if token is not None:
        headers["Authorization"] = f"Bearer {token}"
    with closing(http.client.HTTPConnection("127.0.0.1", served.port, timeout=60)) as link:
        link.request("POST", path, body, headers)
        return link.getresponse().status


def test_a_script_marks_changes_and_undoes_and_only_the_terminal_has_the_token():
    with flying("--record", "r.mcap", "--json") as flight:
        refusal = flight.post("/api/undo")
        assert (refusal.status, refusal.body) == (409, b"there is nothing to undo")
        wait_for(flight.targets)
        marked = flight.post("/api/mark", name="Red tent").json()
        assert (marked["name"], marked["status"]) == ("Red tent", "confirmed")
        path = f"/api/targets/{marked['id']}"
        assert flight.ask(f"/api/next-look/{marked['id']}").json()["ellipse"]["major_m"] > 0
        changed = flight.post(path, name=None, status="dismissed", still=True).json()
        assert [changed[key] for key in ("name", "status", "declared_still")] == [
            None,
            "dismissed",
            True,
        ]
        wait_for(lambda: flight.targets()[marked["id"]]["status"] == "dismissed")
        assert flight.post("/api/undo").json()["name"] == "Red tent"
        assert flight.post("/api/targets/nobody", name="x").status == 404

        with closing(http.client.HTTPConnection("127.0.0.1", flight.port, timeout=60)) as link:
            link.request("GET", "/events")
            first_frame = link.getresponse().readline().decode()
        assert "the radar page is at" in first_frame and flight.token not in first_frame
        flight.process.send_signal(signal.SIGINT)
        assert flight.token not in flight.process.communicate()[0]
    assert flight.token.encode() not in Path("r.mcap").read_bytes()


def test_a_given_token_is_not_printed_or_recorded():
    link = f"sinks.radar.link=tcpin:127.0.0.1:{free_port()}"
    radar = ("--set", "sinks.radar.driver=radar", "--set", link)
    arguments = ("sim", "mast", "--fast", "--duration", 1, *radar, "--set")
    outcome = cli(*arguments, f"sinks.radar.token={TOKEN}", "--record", "r.mcap")
    assert "the radar page is at" in outcome.err and TOKEN not in outcome.err
    assert TOKEN.encode() not in Path("r.mcap").read_bytes()
    assert_one_clear_line(cli(*arguments, 'sinks.radar.token=""'), "token", "no spaces")


@pytest.mark.parametrize("path", PATHS)
def test_no_token_a_wrong_token_or_another_origin_changes_nothing(obeying, path):
    for token in (None, "", "wrong", TOKEN[:-1], TOKEN.upper()):
        assert post(obeying, path, token=token) == 401
    for origin in ("http://site.example", "null", f"http://127.0.0.1:{obeying.port + 1}"):
        assert post(obeying, path, Origin=origin) == 403
    assert obeying.ask(path).status == 405
    assert obeying.commands == []


def test_the_page_and_a_script_are_obeyed(obeying):
    assert post(obeying, "/api/mark", None) == 200
    assert post(obeying, "/api/targets/a%2Fb%20c", Origin=obeying.url.rstrip("/")) == 200
    assert obeying.commands == [MarkTarget(), ChangeTarget(id="a/b c", name="x")]


def test_a_bad_or_large_body_changes_nothing(obeying):
    bodies = ["{", "[]", "{}", '{"nmae": "x"}', '{"name": 5}', '{"status": "gone"}', b"\xff"]
    bodies += ['{"still": "yes"}', '{"name": "\\ud800"}', json.dumps({"name": "x" * 101})]
    for body in bodies:
        assert post(obeying, "/api/targets/T1", body) == 400, body
    assert post(obeying, "/api/mark", '{"pixel": [1, NaN]}') == 400
    assert post(obeying, "/api/mark", json.dumps({"name": "x" * 20_000})) == 413
    assert obeying.commands == []


def test_a_stuck_button_is_slowed_and_a_stranger_locks_nobody_out(monkeypatch):
    monkeypatch.setattr(actions, "CHANGES_PER_S", 0.001)
    monkeypatch.setattr(actions, "MAX_CHANGES_AT_ONCE", 2)
    with Served(token=TOKEN) as served:  # It has no run, so it refuses what it admits.
        assert [post(served, "/api/mark", token="wrong") for _ in range(3)] == [401] * 3
        assert [post(served, "/api/mark") for _ in range(3)] == [409, 409, 429]


def test_a_run_that_does_not_answer_is_reported(monkeypatch):
    monkeypatch.setattr(actions, "ANSWER_TIMEOUT_S", 0.05)
    with Served(token=TOKEN, command=lambda given: Future()) as served:
        assert post(served, "/api/mark") == 504


def test_a_changed_ended_track_is_listed_once_and_an_undone_mark_not_at_all(served):
    served.write(track("T1", 0, 0), TrackEnd(utc_s=UTC_S, id="T1"))
    served.write(track("T1", 0, 0, name="car"), TrackEnd(utc_s=UTC_S, id="T1"))
    undone = replace(track("T2", 0, 0, status="dismissed"), sightings=0)
    served.write(track("T2", 0, 0), undone, TrackEnd(utc_s=UTC_S, id="T2"))
    assert [(each["name"], each["ended"]) for each in served.targets()] == [("car", True)]
