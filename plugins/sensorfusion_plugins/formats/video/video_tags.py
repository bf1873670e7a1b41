"""What an MP4's own tags add to its subtitles: where it was made, and its clock's time zone."""

import re
from contextlib import closing, suppress
from math import remainder
from pathlib import Path
from typing import NamedTuple

from sensorfusion.plugin import InputError
from sensorfusion_plugins.drivers.video.containers import open_file
from sensorfusion_plugins.drivers.video.cues import LatLon, read_clock_s

_VIDEO_SUFFIXES = (".MP4", ".mp4", ".MOV", ".mov", ".MKV", ".mkv")
_LOCATION_KEYS = ("location", "com.apple.quicktime.location.iso6709")
_ISO_6709 = re.compile(r"([-+]\d{1,2}(?:\.\d+)?)([-+]\d{1,3}(?:\.\d+)?)")
_HOUR_S = 3600.0
_ZONE_STEP_S = _HOUR_S / 4
_ZONES_S = (-12 * _HOUR_S, 14 * _HOUR_S)
# A camera creates the file as it starts to record. An editor's copy has the time of the edit.
_MAX_CREATION_LAG_S = 10.0
# Western China's clocks are the furthest from the sun's, at about three hours.
_MAX_FROM_SOLAR_TIME_S = 3.5 * _HOUR_S


class VideoTags(NamedTuple):
    place: LatLon | None = None
    created_s: float | None = None  # It should be UTC, but some cameras write their local time.

    def zone_s(self, start_clock_s: float, lon: float | None) -> float | None:
        """How far ahead of UTC a clock is that showed this time at the first frame."""
        if self.created_s is None:
            return None
        ahead_s = start_clock_s - self.created_s
        zone_s = round(ahead_s / _ZONE_STEP_S) * _ZONE_STEP_S
        if abs(ahead_s - zone_s) > _MAX_CREATION_LAG_S or not _ZONES_S[0] <= zone_s <= _ZONES_S[1]:
            return None
        if zone_s == 0:  # Both may be local time.
            return None
        if lon is not None:
            from_solar_s = remainder(zone_s - lon / 15 * _HOUR_S, 24 * _HOUR_S)
            if abs(from_solar_s) > _MAX_FROM_SOLAR_TIME_S:
                return None
        return zone_s


def read_video_tags(path: Path) -> VideoTags:
    """Of this video, or of the one beside this .srt file. Subtitles can be read without either."""
    videos = [path]
    if path.suffix.lower() == ".srt":
        videos = [path.with_suffix(suffix) for suffix in _VIDEO_SUFFIXES]
    for video in filter(Path.is_file, videos):
        with suppress(InputError), closing(open_file(video)) as container:
            tags = {key.lower(): text for key, text in container.metadata.items()}
            return VideoTags(_place(tags), read_clock_s(tags.get("creation_time", "")))
    return VideoTags()


def _place(tags: dict[str, str]) -> LatLon | None:
    for key in _LOCATION_KEYS:
        if found := _ISO_6709.match(tags.get(key, "")):
            return float(found[1]), float(found[2])
    return None
