"""A belly camera that stamps its frames late, on a plane whose poses are made up or from a real log."""

import json
import math
from pathlib import Path

import numpy as np
import pymap3d
from pymavlink import mavutil
from scipy.spatial.transform import Rotation, Slerp

from mavlink_flights import Sender, write_tlog

FOCAL_PX, WIDTH, HEIGHT = 1050, 1280, 960
_AUTOPILOT = 'driver = "mavlink"\nlink = "{log}"\n'


def rocking_pass(seconds=12.0, roll_radps=2.5):
    """A log of a plane 90 m up that flies north at 22 m/s, and rolls to and fro by 12°."""
    sender = Sender()
    packets = []
    for time_s in np.arange(0, seconds, 0.1).tolist():
        boot_ms = round(time_s * 1000) + 50_000
        lat, lon, _ = pymap3d.ned2geodetic(22 * time_s, 0, 0, 33.9, -84.5, 0)
        place = (round(lat * 1e7), round(lon * 1e7), 390_000, 90_000)
        roll_rad = math.radians(12) * math.sin(time_s * roll_radps)
        pitch_rad = math.radians(3) * math.sin(time_s * 1.7)
        packets += [
            (time_s, sender.beat()),
            (time_s, sender.global_position_int(boot_ms, *place, 2200, 0, 0, 0)),
            (time_s, sender.attitude(boot_ms, roll_rad, pitch_rad, 0, 0, 0, 0)),
        ]
    return write_tlog("pass.tlog", packets)


def restamped_end(log, seconds):
    """The last poses of a log whose stamps do not keep time, stamped again by the autopilot's clock."""
    reader = mavutil.mavlink_connection(str(log))
    poses = list(iter(lambda: reader.recv_match(type=["GLOBAL_POSITION_INT", "ATTITUDE"]), None))
    reader.close()
    start_s = poses[-1].time_boot_ms / 1000 - seconds
    packets = [(pose.time_boot_ms / 1000 - start_s, bytes(pose.get_msgbuf())) for pose in poses]
    return write_tlog("end.tlog", sorted(packet for packet in packets if packet[0] >= 0))


class LoggedFlight:
    """The poses in a log, read by pymavlink. Times are seconds from its first position."""

    def __init__(self, log):
        self.log = Path(log).resolve()
        reader = mavutil.mavlink_connection(str(log))
        messages = {"GLOBAL_POSITION_INT": {}, "ATTITUDE": {}}
        while message := reader.recv_match(type=list(messages)):
            messages[message.get_type()][message.time_boot_ms / 1000] = message
        reader.close()
        places, attitudes = messages.values()
        self._start_s = min(places)
        self._start_utc_s = self._start_s + min(m._timestamp - s for s, m in places.items())
        self._times_s = np.array(list(places)) - self._start_s
        self._places = np.array(
            [(m.lat / 1e7, m.lon / 1e7, m.relative_alt / 1e3) for m in places.values()]
        )
        angles = [(m.yaw, m.pitch, m.roll) for m in attitudes.values()]
        self._turns = Slerp(
            np.array(list(attitudes)) - self._start_s, Rotation.from_euler("ZYX", angles)
        )

    def place(self, time_s):
        """Latitude, longitude and the height above take-off."""
        return [np.interp(time_s, self._times_s, column) for column in self._places.T]

    def markers_below(self, time_s):
        """Three, in a triangle with sides of 20 m, around where the camera then looks."""
        lat, lon, height_m = self.place(time_s)
        north, east, down = self._turns(time_s).apply([0, 0, 1])
        centre_m = np.array([north, east]) * height_m / down
        corners_m = [(11.55 * math.cos(a), 11.55 * math.sin(a)) for a in np.radians([0, 120, 240])]
        return [pymap3d.ned2geodetic(*(centre_m + each), 0, lat, lon, 0)[:2] for each in corners_m]

    def write_airframe(self, markers, times_s, late_s, with_ids=False):
        """Also writes the detections, which have 1 px of noise."""
        rng = np.random.default_rng(0)
        lines = []
        for time_s in times_s:
            for number, marker in enumerate(markers):
                toward_m = pymap3d.geodetic2ned(*marker, 0, *self.place(time_s))
                ahead, right, down = self._turns(time_s).inv().apply(toward_m)
                u = (WIDTH - 1) / 2 + FOCAL_PX * right / down + rng.normal()
                v = (HEIGHT - 1) / 2 - FOCAL_PX * ahead / down + rng.normal()
                if down > 0 and 2 < u < WIDTH - 2 and 2 < v < HEIGHT - 2:
                    found = {"time": self._start_utc_s + time_s + late_s, "u": u, "v": v}
                    lines.append(json.dumps(found | ({"id": number} if with_ids else {})))
        Path("found.jsonl").write_text("\n".join(lines) + "\n")
        autopilot = _AUTOPILOT.format(log=self.log.as_posix())
        Path("plane.toml").write_text(
            f"[position.autopilot]\n{autopilot}[orientation.autopilot]\n{autopilot}"
            '[sensors.belly]\ndriver = "camera"\nlink = "found.jsonl"\nmount = { pitch_deg = -90 }\n'
            f"lens = {{ width = {WIDTH}, height = {HEIGHT}, fx = {FOCAL_PX} }}\n"
        )
        return "plane.toml"
