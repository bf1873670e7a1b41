"""The compiled shortcuts must agree with the checks that they stand in for."""

from dataclasses import fields, replace
from math import inf, nan

import pytest

from sensorfusion.interfaces import plausibility
from sensorfusion.plugin import GimbalState, Orientation, Pixel, Position, Sighting, Stamp

SAMPLES = [
    Position(time_s=1.0, lat=47.0, lon=8.0),
    Orientation(time_s=1.0),
    GimbalState(time_s=1.0, frame="level", yaw_deg=0.0, pitch_deg=0.0),
    Sighting(time_s=1.0),
    Pixel(time_s=1.0, u=5.0, v=5.0),
]
NUMBERS = [nan, inf, -1.0, 0.0, 0.5, 91.0, 181.0, 1e13, 3]
VALUES = [
    *NUMBERS,
    *[(0.5,) * length + (last,) for length in range(5) for last in NUMBERS],
    *[Stamp(1.0, "device", number) for number in NUMBERS],
    *[Stamp(number, "device", 10.0) for number in NUMBERS],
    *[None, True, "level", "horizon", (), [47.0, 8.0], b"x"],
]


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: type(sample).__name__)
def test_a_sample_is_sound_exactly_when_no_check_finds_a_problem(sample):
    checks = plausibility._SAMPLE_FIELDS[type(sample)]
    for field in fields(sample):
        for value in VALUES:
            changed = replace(sample, **{field.name: value})
            assert checks.are_sound(changed) == (checks.problem(changed) is None), changed
