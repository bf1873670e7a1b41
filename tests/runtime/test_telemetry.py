"""Reading ahead in a video's telemetry must not lose the frames that come before."""

import pytest

import sensorfusion
from sensorfusion import VideoMark
from videos import klv, north_m, northbound_tags, write_video

RATE_HZ = 10
# The history is first pruned when it gets its 257th record.
SILENCE_START_S = 256 / RATE_HZ
SILENCE_END_S = SILENCE_START_S + 25


def tags_around_a_silence(time_s):
    if SILENCE_START_S <= time_s < SILENCE_END_S:
        return None
    return klv(northbound_tags(time_s))


def located(video, times_s, overrides=()):
    marks = [VideoMark(time_s, (63.5, 35.5)) for time_s in times_s]
    return list(sensorfusion.locate_video(video, marks=marks, overrides=overrides))


def test_a_long_silence_costs_only_the_frames_within_it():
    video = write_video("a.ts", 520, tags_around_a_silence, rate_hz=RATE_HZ)
    *before, early, late, after = located(video, [22.0, 25.0, 28.0, 49.0, 51.0])
    assert [each.reason for each in (early, late)] == ["stale_pose", "stale_pose"]
    assert [north_m(fix.lat) for fix in (*before, after)] == pytest.approx(
        [660, 750, 1530], abs=0.2
    )


@pytest.mark.parametrize("override", ["timeline.history_s=1", "timeline.max_gap_s=20"])
def test_the_history_may_be_shorter_than_the_reading_ahead(override):
    video = write_video("a.ts", 270, lambda time_s: klv(northbound_tags(time_s)), rate_hz=RATE_HZ)
    fixes = located(video, [3.0, 22.0], [override])
    assert [north_m(fix.lat) for fix in fixes] == pytest.approx([90, 660], abs=0.2)
