"""For tests of on-board logs: their replay, and the same sums done another way."""

from math import hypot

import numpy as np
import pymap3d
from pymavlink.dialects.v20 import common
from scipy.spatial.transform import Rotation

import sensorfusion
from sensorfusion.plugin import Fix

AHEAD_AND_DOWN = (0.0, -45.0, 0.0)


def fixes_of(path, **options):
    return [record for record in sensorfusion.replay(path, **options) if isinstance(record, Fix)]


def messages_of(reader, kind=None):
    """As pymavlink decodes them; it raises at a bad frame."""
    messages = common.MAVLink(None).parse_buffer(b"".join(c.data for c in reader.chunks())) or []
    return [message for message in messages if kind in (None, message.get_type())]


def offset_m(fix):
    """North and east, from the aircraft to the fix."""
    return pymap3d.geodetic2ned(fix.lat, fix.lon, 0, fix.observer.lat, fix.observer.lon, 0)[:2]


def misses_m(fixes, boot_utc_s, positions, attitudes_s, attitudes):
    """How far each measured fix of a camera at AHEAD_AND_DOWN is from plain trigonometry's.

    `positions` has columns of boot time, latitude, longitude, AMSL and height above take-off.
    """
    misses, (positions_s, *columns) = [], positions
    camera = Rotation.from_euler("ZYX", AHEAD_AND_DOWN, degrees=True).apply([1, 0, 0])
    for fix in (fix for fix in fixes if fix.is_measurement):
        boot_s = fix.utc_s - boot_utc_s
        lat, lon, amsl_m, above_m = (np.interp(boot_s, positions_s, column) for column in columns)
        nearest = int(np.argmin(abs(attitudes_s - boot_s)))
        assert abs(attitudes_s[nearest] - boot_s) < 0.002
        ray = attitudes[nearest].apply(camera)
        north_m, east_m, _ = ray * above_m / ray[2]
        north, east, _ = pymap3d.geodetic2ned(fix.lat, fix.lon, 0, lat, lon, 0)
        misses.append(hypot(north - north_m, east - east_m, fix.alt_amsl_m - (amsl_m - above_m)))
    return np.array(misses)


def mutated(data, edits):
    """Each edit is a place from 0 to 1, a count of bytes to drop there, and bytes to put in."""
    for share, dropped, added in edits:
        at = int(share * len(data))
        data = data[:at] + added + data[at + dropped :]
    return data
