"""An hour's tlog to GeoJSON, against a process that only reads it; and how costs grow."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

from timing import ROOT, Cost, Row, command_cost, python_cost

OMAHA = ROOT.parent / "shared/data/tlog/copter_omaha_2013_a.tlog"
READ_ONLY = """
import sys
from pymavlink import mavutil
log = mavutil.mavlink_connection(sys.argv[1])
while log.recv_match():
    pass
"""


def flight(seconds: int, rate_hz: int, has_other_streams: bool) -> Iterator[tuple[float, bytes]]:
    """An orbit with a gimbal that pans, so that every sample is a fix.

    The other streams are those that a ground station asks of ArduPilot, all at the same rate.
    """
    from mavlink_flights import Sender

    sender = Sender()
    others = [
        sender.sys_status(1, 1, 1, 300, 15800, 1200, 70, 0, 0, 0, 0, 0, 0),
        sender.gps_raw_int(1, 3, 470_000_000, 80_000_000, 600_000, 90, 140, 1200, 100, 14),
        sender.raw_imu(1, *range(1, 10)),
        sender.scaled_imu2(1, *range(1, 10)),
        sender.scaled_pressure(1, 950.0, 0.1, 2100),
        sender.servo_output_raw(1, 0, *[1500] * 8),
        sender.rc_channels(1, 16, *[1500] * 18, 200),
        sender.vfr_hud(12.0, 12.0, 90, 50, 600.0, 0.1),
        sender.nav_controller_output(1.0, 1.0, 90, 90, 100, 0.1, 0.1, 0.1),
        sender.ekf_status_report(831, 0.1, 0.1, 0.1, 0.1, 0.1),
        sender.vibration(1, 5.0, 5.0, 9.0, 0, 0, 1),
        sender.ahrs2(0.1, 0.1, 1.0, 600.0, 470_000_000, 80_000_000),
        sender.local_position_ned(1, 1.0, 2.0, -100.0, 12.0, 1.0, 0.1),
        sender.power_status(5000, 5000, 3),
        sender.mission_current(4),
    ]
    for step in range(seconds * rate_hz):
        time_s = step / rate_hz
        boot_ms = round(time_s * 1000) + 50_000
        angle = time_s / 10
        lat = 470_000_000 + round(10_800 * math.cos(angle))
        lon = 80_000_000 + round(15_800 * math.sin(angle))
        frames = []
        if step % rate_hz == 0:
            frames.append(sender.beat())
        if has_other_streams:
            frames += others
        frames.append(sender.global_position_int(boot_ms, lat, lon, 600_000, 100_000, 0, 0, 0, 0))
        frames.append(sender.attitude(boot_ms, 0.1, 0.0, (angle + 1.57) % math.tau, 0, 0, 0))
        frames.append(sender.mount_orientation(boot_ms, 0, -40, 90 + 40 * math.sin(time_s / 3), 0))
        yield from ((time_s, frame) for frame in frames)


def _race(*flags: object, rounds: int) -> tuple[Cost, Cost]:
    """The best replay of hour.tlog, and pymavlink's best reading of it.

    They take turns, so that a slow spell of the machine falls on both.
    """
    ours = []
    peers = []
    for _ in range(rounds):
        ours.append(command_cost("replay", "hour.tlog", *flags, "-o", "hour.geojson", repeats=1))
        peers.append(python_cost("-c", READ_ONLY, "hour.tlog", repeats=1))
    return min(ours), min(peers)


def _against_peer(name: str, ours: Cost, peer: Cost, max_ratio: float) -> Row:
    return Row(
        f"replay an hour's tlog to GeoJSON: {name}",
        f"{ours.cpu_s:.2f} s",
        f"pymavlink reading it {peer.cpu_s:.2f} s",
        target=f"at most {max_ratio:g}× the peer's time",
        is_met=ours.cpu_s <= max_ratio * peer.cpu_s,
    )


def _real_flight() -> list[Row]:
    if not OMAHA.exists():
        print(f"The real flight is skipped, because {OMAHA} is absent.", file=sys.stderr)
        return []
    Path("hour.tlog").write_bytes(OMAHA.read_bytes() * 6)
    ours, peer = _race("--pitch", -60, rounds=7)
    assert Path("hour.geojson").read_text().count('"fix"') > 8000
    return [_against_peer("a real flight", ours, peer, max_ratio=1)]


def _locate_table(row_count: int, rows_per_point: int) -> Cost:
    lines = ["lat,lon,alt,agl,yaw,pitch,point,photo"]
    for row in range(row_count):
        pose = f"{47 + row % 7 * 1e-3},8,600,100,{row % 7 * 50},-45"
        lines.append(f"{pose},p{row // rows_per_point},f{row % (row_count // 20)}")
    Path("table.csv").write_text("\n".join(lines))
    return command_cost("locate", "table.csv", "-o", "table.geojson", repeats=1)


def _large_table() -> Row:
    peak_mb = _locate_table(100_000, rows_per_point=10).peak_mb
    return Row(
        "peak memory for a table of 100,000 rows and 10,000 points",
        f"{peak_mb:.0f} MB",
        target="under 500 MB",
        is_met=peak_mb < 500,
    )


def measure() -> list[Row]:
    from mavlink_flights import write_tlog
    from rays import write_hills

    rows = _real_flight()
    for name, rate_hz, is_full, max_ratio in (
        ("every stream at 10 Hz", 10, True, 1),
        ("every stream at 4 Hz", 4, True, 1),
        ("only the three messages it uses, at 10 Hz", 10, False, 2),
    ):
        write_tlog("hour.tlog", flight(3600, rate_hz, is_full))
        ours, peer = _race(rounds=2)
        assert Path("hour.geojson").read_text().count('"fix"') > 0.99 * 3600 * rate_hz
        rows.append(_against_peer(name, ours, peer, max_ratio))

    write_tlog("tenth.tlog", flight(360, 10, False))
    pairs = {"log": (command_cost("replay", "tenth.tlog", "-o", "tenth.geojson", repeats=2), ours)}
    costs = [_locate_table(row_count, rows_per_point=4) for row_count in (5_000, 50_000)]
    for nodes in (1000, 3163):
        write_hills(Path("dem.tif"), nodes)
        costs.append(command_cost("replay", "tenth.tlog", "--dem", "dem.tif", repeats=2))
    pairs |= {"table": (costs[0], costs[1]), "DEM": (costs[2], costs[3])}
    for name, (small, large) in pairs.items():
        ratio = large.seconds / small.seconds
        rows.append(
            Row(
                f"ten times the {name}",
                f"{ratio:.1f}× the time",
                target="at most 10×",
                is_met=ratio <= 10,
            )
        )
    small, large = pairs["log"]
    rows.append(
        Row(
            "a replay's peak memory, 6 minutes and an hour",
            f"{small.peak_mb:.0f} and {large.peak_mb:.0f} MB",
            target="no growth",
            is_met=large.peak_mb < 1.1 * small.peak_mb,
        )
    )
    return [*rows, _large_table()]
