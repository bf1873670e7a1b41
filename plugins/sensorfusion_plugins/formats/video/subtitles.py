"""DJI's subtitles: in an .srt file, beside a video, or in a track inside it.

A cue is joined to the video by its start time. The clock in its text is local time with no zone,
which only the video's own creation time can supply.
"""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from sensorfusion.plugin import CaptureFormat, Chunk, InputError, open_text
from sensorfusion_plugins.drivers.video.containers import TelemetryTap, cue_line, open_file
from sensorfusion_plugins.drivers.video.cues import GPS_ORDERS, LatLon, read_clock_s, read_cue
from sensorfusion_plugins.drivers.video.dji import MAX_CUE_BYTES, lacking_in
from sensorfusion_plugins.formats.video.gps_order import with_settled_order
from sensorfusion_plugins.formats.video.reading import DATED_BY_FILE, LOCAL_CLOCK, demuxed, steadied
from sensorfusion_plugins.formats.video.video_tags import VideoTags, read_video_tags

_TIME_LINE = re.compile(rb"(\d{1,3}):(\d\d):(\d\d)[,.](\d{1,3}) *-->")
_SURVEYED_CUES = 300
# A cue's values are the latest that the camera had. These are a sigma of how old they are.
_SIGMA_AGE_S = 0.1
_SIGMA_AGE_OF_SLOW_CUES_S = 0.4
_SLOW_CUE_INTERVAL_S = 0.5


class DjiCues(CaptureFormat):
    """A file whose chunks are DJI's cues, each on one line."""

    stands_in_for = "dji"
    _date_problem: str | None = None  # It is known by the first chunk.

    @abstractmethod
    def _cues(self) -> Iterator[Chunk]:
        """Raises InputError if there are none."""

    def chunks(self) -> Iterator[Chunk]:
        return steadied(self._cues(), self.note_loss)

    def has_gimbal(self) -> bool:
        return True

    def lacks(self) -> dict[str, str]:
        """What none of the first cues with a position gives."""
        cues = (read_cue(chunk.data.decode(errors="replace")) for chunk in self.chunks())
        placed = islice((cue for cue in cues if cue.place), _SURVEYED_CUES)
        return min(map(lacking_in, placed), key=len, default={"position": "position"})

    def date_problem(self) -> str | None:
        next(self._cues(), None)
        return self._date_problem

    def default_tables(self) -> dict[str, Any]:
        first = list(islice(self.chunks(), _SURVEYED_CUES))
        is_slow = first[-1].time_s - first[0].time_s >= _SLOW_CUE_INTERVAL_S * (len(first) - 1)
        sigma_age_s = _SIGMA_AGE_OF_SLOW_CUES_S if is_slow else _SIGMA_AGE_S
        tables: dict[str, Any] = {"errors": {"timing_s": sigma_age_s}}
        # Fusion must not wait for a tilt, or a heading, that never comes.
        tables["orientation"] = {}
        if read_cue(first[-1].data.decode(errors="replace")).body_yaw_deg is not None:
            compass = {"driver": "dji", "link": str(self.path.absolute()), "use": "heading"}
            tables["orientation"] = {"autopilot": compass}
        return tables


class DjiSubtitles(DjiCues):
    """An .srt file; or a video, whose .srt file is preferred to its own subtitle track."""

    follows_video = True

    def places_by_order(self) -> dict[str, LatLon]:
        for chunk in self.chunks():
            text = chunk.data.decode(errors="replace")
            cue = read_cue(text)
            if cue.place is None:
                continue
            places = {order: read_cue(text, order).place or cue.place for order in GPS_ORDERS}
            if not cue.is_order_known:
                return {order: places[order] for order in GPS_ORDERS}
            if len(set(places.values())) == 1:
                break  # No stated order can change it.
            return {order: cue.place for order in GPS_ORDERS if places[order] == cue.place}
        return {}

    def _cues(self) -> Iterator[Chunk]:
        beside = _subtitle_file(self.path)
        texts = self._track() if beside is None else self._file(beside)
        tags = cache(partial(read_video_tags, self.path))
        start_utc_s = None
        for time_s, line in with_settled_order(texts, lambda: tags().place):
            if start_utc_s is None:
                start_utc_s = self._start_utc_s(time_s, line.decode(errors="replace"), tags)
            yield Chunk(time_s, start_utc_s + time_s, line)
        if start_utc_s is None and beside:
            raise InputError(f"{beside} holds no subtitle cues; give the drone's own .srt file")
        if start_utc_s is None:
            raise InputError(
                f"{self.path} has no subtitles, inside it or in {self.path.stem}.srt; turn on "
                "video captions in DJI's app, or give `video` a flight log with --log"
            )

    def _start_utc_s(self, time_s: float, text: str, tags: Callable[[], VideoTags]) -> float:
        """The time of the first frame, from the first cue."""
        clock_s = read_clock_s(text)
        if clock_s is None:
            self._date_problem = DATED_BY_FILE
            return self.path.stat().st_mtime
        cue = read_cue(text)
        lon = cue.place[1] if cue.place and cue.is_order_known else None
        zone_s = tags().zone_s(clock_s - time_s, lon)
        self._date_problem = LOCAL_CLOCK if zone_s is None else None
        return clock_s - time_s - (zone_s or 0.0)

    def _track(self) -> Iterator[tuple[float, bytes]]:
        with closing(open_file(self.path)) as container:
            tap = TelemetryTap(container)
            stream = None
            for packet in demuxed(container, self):
                for cue in tap.cues(packet):
                    stream = cue.stream if stream is None else stream
                    if cue.stream == stream:
                        yield cue.time_s, cue.data

    def _file(self, path: Path) -> Iterator[tuple[float, bytes]]:
        """Cues are split at their time lines, since some hold a blank line."""
        size = max(path.stat().st_size, 1)
        time_s = None
        lines: list[bytes] = []
        is_whole = True
        with open_text(path) as file:
            while line := file.readline(MAX_CUE_BYTES).encode():
                self.fraction_read = file.buffer.tell() / size
                is_whole = line.endswith(b"\n")
                if b"-->" not in line:
                    if sum(map(len, lines)) + len(line) < MAX_CUE_BYTES:
                        lines.append(line)
                    continue
                if time_s is not None:
                    yield time_s, cue_line(b" ".join(lines))
                time_s = _start_s(line)
                lines = []
                if time_s is None:
                    self.note_loss("a cue has a damaged time, and is left out")
        if time_s is None:
            return
        text = b" ".join(lines)
        # A cue that stops in the middle of a number would give a wrong one.
        if text.strip() and (is_whole or text.endswith((b">", b"]", b")", b"m/s", b"M"))):
            yield time_s, cue_line(text)
        else:
            self.note_loss(f"it is cut short in the cue at {time_s:.2f} s, which is left out")


def _start_s(line: bytes) -> float | None:
    found = _TIME_LINE.search(line)
    if found is None:
        return None
    hours, minutes, seconds, milliseconds = map(int, found.groups())
    return 3600 * hours + 60 * minutes + seconds + milliseconds / 1000


def _subtitle_file(path: Path) -> Path | None:
    if path.suffix.lower() == ".srt":
        return path
    candidates = (path.with_suffix(suffix) for suffix in (".SRT", ".srt"))
    return next((each for each in candidates if each.is_file()), None)
