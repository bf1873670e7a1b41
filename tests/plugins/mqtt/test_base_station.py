"""Aircraft and a base station, through a real Mosquitto."""

import json
import shutil
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import pytest
from paho.mqtt.publish import single

import sensorfusion
from brokers import Broker, Radio, aircraft, base, needs_mosquitto
from commands import assert_one_clear_line, cli, free_port, started, wait_for
from readers import a_track
from sensorfusion import ChangeTarget
from sensorfusion.plugin import Coverage, Ellipse, Health, Pose, StillPlace
from sensorfusion.runtime import base_station
from sensorfusion.runtime.sink_workers import SinkWorker
from sensorfusion_plugins.mqtt import messages

pytestmark = needs_mosquitto


def at(track_id, north_m, **fields):
    place = {"lat": 47 + north_m / 111_171, "lon": 8.0, "alt_amsl_m": 500.0, "alt_hae_m": 548.0}
    place["ellipse"] = Ellipse(10.0, 8.0, 30.0)
    return a_track(id=track_id, if_still=StillPlace(**place), **place | fields)


def pose(utc_s):
    angles = dict.fromkeys(("yaw_deg", "pitch_deg", "roll_deg"), 0.0)
    return Pose(utc_s=utc_s, lat=47.0, lon=8.0, alt_amsl_m=600.0, alt_hae_m=648.0, **angles)


def fly_until(sinks, condition, each_turn=lambda: None):
    def turn():
        each_turn()
        for sink in sinks:
            sink.tick(time.monotonic())
        return condition()

    return wait_for(turn)


def picture(running):
    return [
        (round(each.lat, 7), round(each.ellipse.major_m, 2), each.aircraft, each.name)
        for each in running.targets()
    ]


def test_faults_of_the_broker_the_base_an_aircraft_and_a_link_change_nothing():
    first = {"a": [at("T1", 0), at("T2", 100)], "b": [at(7, 3), at(8, 200)]}
    last = {"a": [at("T1", 1), at("T3", 300)], "b": [at(8, 202), at(9, 103)]}

    def write(tracks, sinks):
        for name, sink in sinks.items():
            for track in tracks[name]:
                sink.write(track)

    with Broker() as broker, base(broker.link) as running:
        sinks = {name: aircraft(name, broker.link) for name in "ab"}
        write(first, sinks)
        write(last, sinks)
        fly_until(
            sinks.values(),
            lambda: [len(each.aircraft) for each in running.targets()] == [2, 2, 1, 1],
        )
        for sink in sinks.values():
            sink.close()
        expected = picture(running)

    with Broker() as broker:
        radio = Radio(broker)
        sinks = {"a": aircraft("a", broker.link), "b": aircraft("b", radio.link)}
        arguments = (
            "base",
            broker.link,
            "--state",
            "base.state",
            "--set",
            f"sinks.radar.link=tcpin:127.0.0.1:{free_port()}",
        )
        with started(*arguments):  # It is killed when this block ends.
            write(first, sinks)
            fly_until(
                sinks.values(),
                lambda: Path("base.state").exists() and '"T3"' in Path("base.state").read_text(),
            )
        broker.kill()
        broker.start()
        radio.is_cut = True
        fly_until(
            sinks.values(),
            lambda: not sinks["b"]._connection.is_up and sinks["a"]._connection.is_up,
        )
        for second in range(300):  # Five minutes of updates must take the room of one.
            sinks["b"].write(at(8, 200 + second / 1000))
        assert len(sinks["b"]._outbox) <= 3
        sinks["a"].close()
        # It restarts, and its state file gives its tracks back.
        sinks["a"] = aircraft("a", broker.link)
        write(first, {"a": sinks["a"]})
        write(
            {
                "a": [replace(track, utc_s=track.utc_s + 0.01) for track in last["a"]],
                "b": last["b"],
            },
            sinks,
        )
        radio.is_cut = False
        with base(broker.link, state="base.state") as running:
            fly_until(sinks.values(), lambda: picture(running) == expected)
            assert {each.id for each in running.targets()} == {"T1", "T2", "T3", "T4"}
        for sink in sinks.values():
            sink.close()


def test_a_broker_that_lost_everything_is_sent_everything_again():
    with Broker() as broker:
        sink = aircraft("a", broker.link)
        sink.write(at("T1", 0))
        fly_until([sink], lambda: sink._connection.is_up and len(sink._outbox) <= 1)
        sink._outbox._items["tracks/1"].sent_s -= 3600
        broker.kill()
        (broker.folder / "mosquitto.db").unlink(missing_ok=True)
        broker.start()
        with base(broker.link) as running:
            fly_until([sink], running.targets)
        sink.close()


def test_a_name_given_at_the_base_reaches_a_real_run_and_comes_back():
    with Broker() as broker, base(broker.link) as running:
        link = [
            "sinks.base.driver=mqtt",
            f"sinks.base.link={broker.link}",
            f"sinks.radar.link=tcpin:127.0.0.1:{free_port()}",
        ]
        with sensorfusion.start_simulation("demo", 120, link, fast=False) as flight:
            has_named = False
            for record in flight:
                if running.targets() and not has_named:
                    has_named = True
                    running.run.command(ChangeTarget(id="T1", name="Ann's <tent>"))
                if (
                    isinstance(record, sensorfusion.Track)
                    and record.name
                    and record.status == "new"
                ):
                    assert record.name == "Ann's <tent>"
                    flight.command(ChangeTarget(id=record.id, status="confirmed"))
                if running.targets() and running.targets()[0].status == "confirmed":
                    flight.stop()
        (target,) = running.targets()
        assert (target.name, target.status, target.aircraft, target.origin) == (
            "Ann's <tent>",
            "confirmed",
            ("demo",),
            "sim",
        )
        assert running.said("it is simulated")
        assert any(isinstance(each, Pose) and each.aircraft == "demo" for each in running.records)


def test_namesakes_a_wrong_clock_a_lost_link_and_bad_messages_get_notices():
    with Broker() as broker, base(broker.link) as running:
        radio = Radio(broker)
        sinks = [
            aircraft("a", broker.link, interval_s=0.1),
            aircraft("a", radio.link, interval_s=0.1),
        ]
        for sink in sinks:
            sink.write(at("T1", 0))

        def send_poses():
            sinks[0].write(pose(time.time()))
            sinks[1].write(pose(time.time() + 3600))

        fly_until(sinks, lambda: running.said("two aircraft have this name"), send_poses)
        assert "3,600 s ahead" in running.said("its clock")[0].message
        (target,) = running.targets()
        assert target.ellipse.major_m == 10  # One name means one set of biases.

        good = json.loads(messages.encode(messages.track_values(at("T1", 900), ""), 1))
        bad = [
            b"\xff{",
            b"x" * 100_000,
            json.dumps(good | {"at": [999, 0, 0]}),
            json.dumps(good | {"v": 2}),
        ]
        for number, payload in enumerate(bad):
            single(
                f"sensorfusion/live/odd{number}/1/tracks/1",
                payload,
                1,
                port=broker.port,
                hostname="127.0.0.1",
            )
        wait_for(lambda: len(running.said("passed over")) == 4)
        assert (
            running.said("100,000 bytes")
            and running.said("version 2")
            and len(running.targets()) == 1
        )

        radio.is_cut = True  # The broker then sends its last will.
        fly_until(sinks[:1], lambda: running.said("its link is lost"), send_poses)
        links = {
            each.name: each.state
            for each in running.records
            if isinstance(each, Health) and each.role == "aircraft"
        }
        assert sorted(links.values()) == ["lost", "ok"]
        sinks[0].close()
        with pytest.raises(OSError, match="never reached"):
            sinks[1].close()


def test_the_first_message_format_is_still_read():
    payload = (Path(__file__).parents[2] / "released/mqtt-1/track.json").read_bytes()
    track = messages.track_of(
        messages.decode(messages.TrackMessage, payload), messages.Sender("live", "a", "1"), 0
    )
    assert (track.lat, track.ellipse.major_m, track.if_still.ellipse.minor_m) == (
        47.0008994,
        10.5,
        4.1,
    )
    assert (track.name, track.ground_error.shift_m) == ("tent", (4.0, 0.0, 4.0))


def secured_broker():
    def openssl(text):
        subprocess.run(["openssl", *text.split()], check=True, capture_output=True)

    for name in ("broker", "other"):
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout {name}.key"
        openssl(
            f"req -x509 {key} -out {name}.pem -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
        )
    subprocess.run(["mosquitto_passwd", "-c", "-b", "users", "team", "s3cret-horse"], check=True)
    here = Path.cwd()
    return Broker(
        f"allow_anonymous false\npassword_file {here}/users\n"
        f"certfile {here}/broker.pem\nkeyfile {here}/broker.key"
    )


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_with_passwords_and_tls_only_the_team_can_read_or_publish():
    with secured_broker() as broker:
        address = f"127.0.0.1:{broker.port}"
        link = f"mqtts://team:s3cret-horse@{address}"
        strangers = {
            "refused the login": aircraft(
                "x", f"mqtts://team:wrong-horse@{address}", ca="broker.pem"
            ),
            "username": aircraft("y", f"mqtts://{address}", ca="broker.pem"),
            "not trusted": aircraft("z", link, ca="other.pem"),
            "mqtt:// or mqtts://": aircraft("w", link.replace("mqtts", "mqtt")),
        }
        with (
            base(link, "broker.ca=broker.pem") as running,
            base(f"mqtts://{address}", "broker.ca=broker.pem") as spy,
        ):
            for words, sink in strangers.items():
                sink.write(at("T1", 500))
                fly_until([sink], lambda sink=sink: sink.notices)
                assert words in sink.notices[0] and "horse" not in sink.notices[0]
                sink._connection.close()
            keys = [
                "driver=mqtt",
                f"link={link}",
                "ca=" + json.dumps(str(Path("broker.pem").absolute())),
            ]
            settings = [word for key in keys for word in ("--set", f"sinks.base.{key}")]
            outcome = cli(
                "sim",
                "px4-gimbal",
                "--fast",
                "--duration",
                6,
                "--record",
                "r.mcap",
                "-o",
                "log.jsonl",
                *settings,
            )
            assert outcome.status == 0, outcome.err
            (target,) = wait_for(running.targets)
            assert target.aircraft == ("px4-gimbal",)
            assert wait_for(lambda: spy.said("refused the login")) and not spy.targets()
    written = outcome.err + Path("log.jsonl").read_text() + repr(running.records)
    assert "horse" not in written and b"horse" not in Path("r.mcap").read_bytes()


def test_the_demo_starts_a_broker_and_joins_three_aircraft():
    outcome = cli(
        "demo",
        "--aircraft",
        3,
        "--fast",
        "--duration",
        16,
        "--set",
        f"sinks.adsb.link=tcpin:127.0.0.1:{free_port()}",
    )
    assert outcome.status == 0, outcome.err
    assert "from 3 aircraft" in outcome.err and "fixes" not in outcome.err
    tracks = [
        each["properties"] for each in json.loads(Path("demo.geojson").read_text())["features"]
    ]
    assert [track["aircraft"] for track in tracks] == [["alpha", "bravo", "charlie"]] * 2


def test_wrong_calls(monkeypatch):
    assert_one_clear_line(cli("base", "tcp:127.0.0.1:1883"), "mqtt://HOST:PORT")
    assert_one_clear_line(cli("base", "mqtt://127.0.0.1:1", "--set", "broker.ca=x.pem"), "mqtts://")
    assert_one_clear_line(
        cli("sim", "demo", "--set", "sinks.adsb.link=mqtt://127.0.0.1"), "only the mqtt sink"
    )
    monkeypatch.setattr(shutil, "which", lambda *arguments, **options: None)
    assert_one_clear_line(cli("base", "--set", "broker.port=0"), "apt install mosquitto")


def test_a_fast_runs_coverage_reaches_the_base():
    with Broker() as broker, base(broker.link) as running:
        link = ["sinks.base.driver=mqtt", f"sinks.base.link={broker.link}"]
        page = f"sinks.radar.link=tcpin:127.0.0.1:{free_port()}"
        with sensorfusion.start_simulation("demo", 3, [*link, page], fast=True) as flight:
            list(flight)
        assert wait_for(lambda: any(isinstance(each, Coverage) for each in list(running.records)))


def test_an_aircrafts_health_shows_a_broker_that_is_out_of_reach():
    sink = aircraft("a", f"mqtt://127.0.0.1:{free_port()}")
    worker = SinkWorker("team", "mqtt", sink, print)
    fly_until([sink], lambda: worker.health(0.0, 1.0).state == "lost")
    assert "nothing listens" in worker.health(0.0, 1.0).detail
    sink._connection.close()


def test_a_base_that_is_behind_does_not_wait_for_itself(monkeypatch):
    monkeypatch.setattr(base_station, "_MAX_QUEUED", 0)
    with Broker() as broker, base(broker.link) as running:
        sink = aircraft("a", broker.link)
        fly_until([sink], lambda: running.said("its link is up"))
        sink.close()
