"""A flight log is replayed in batches, which must change nothing that the user sees."""

import json
from pathlib import Path

import sensorfusion
from commands import cli
from mavlink_flights import orbit_packets, write_tlog
from sensorfusion.plugin import Fix, Health
from sensorfusion.runtime import loop
from sensorfusion_plugins.drivers.mavlink.driver import Mavlink


def test_batches_give_the_records_of_one_event_at_a_time(tmp_path, monkeypatch):
    log = write_tlog(tmp_path / "orbit.tlog", orbit_packets(seconds=40))
    feed = Mavlink.feed

    def failing_now_and_then(driver, data, time_s):
        if 20 < time_s < 20.2:
            raise ValueError("a fault")
        driver.errors += 30 < time_s < 33
        return feed(driver, data, time_s)

    def replayed():
        records = sensorfusion.replay(log, outputs=[tmp_path / "out.geojson"], duration_s=36)
        return list(records)

    monkeypatch.setattr(Mavlink, "feed", failing_now_and_then)
    batched = replayed()
    monkeypatch.setattr(loop, "_MAX_BATCH_EVENTS", 1)

    assert batched == replayed()
    assert sum(isinstance(record, Fix) for record in batched) > 100
    assert len({record.errors for record in batched if isinstance(record, Health)}) > 3


def test_a_stop_ends_a_replay_soon(tmp_path):
    log = write_tlog(tmp_path / "orbit.tlog", orbit_packets(seconds=40))
    run = sensorfusion.replay(log)
    fix_count = 0
    for record in run:
        fix_count += isinstance(record, Fix)
        if fix_count == 50:
            run.stop()
    assert 50 <= fix_count < 60


def test_the_terminal_misses_no_silence_and_a_log_file_no_health(tmp_path):
    """The command asks for health less often, since a screen cannot show it all."""
    packets = [each for each in orbit_packets(seconds=30) if not 10 < each[0] < 20]
    log = write_tlog(tmp_path / "orbit.tlog", packets)
    expected = list(sensorfusion.replay(log))
    status_log = ["driver=log", "path=status.jsonl", "status=true"]
    flags = [word for each in status_log for word in ("--set", f"sinks.status.{each}")]

    thinned = cli("replay", log, "--json")
    whole = cli("replay", log, "--json", *flags)

    assert thinned.out == whole.out
    assert whole.err.startswith(thinned.err)
    assert "sensor_silent" in thinned.err
    lines = map(json.loads, Path("status.jsonl").read_text().splitlines())
    rates_hz = [line["rate_hz"] for line in lines if line.get("role") == "position"]
    health = [each for each in expected if isinstance(each, Health) and each.role == "position"]
    assert rates_hz == [round(each.rate_hz, 4) for each in health]
    assert len(rates_hz) >= 20
