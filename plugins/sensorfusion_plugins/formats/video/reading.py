"""What the readers of telemetry share: a steady clock, and a demuxer that outlasts damage."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from sensorfusion.plugin import CaptureFormat, Chunk, describe
from sensorfusion_plugins.drivers.video.containers import import_av

# Why a file's dates may not be UTC.
LOCAL_CLOCK = "its clock is local time, in an unknown zone"
DATED_BY_FILE = "it has no clock, so it is dated by when the file was last changed"

_MAX_STEP_S = 2.0
_STEP_AFTER_RESTART_S = 0.1
_TS_PACKET_BYTES = 188
_MAX_DEMUX_FAILURES = 100
_MIN_LOST_S = 1.0


def steadied(chunks: Iterable[Chunk], on_loss: Callable[[str], None]) -> Iterator[Chunk]:
    """Drops a chunk whose time alone is wild, and runs on through a clock that restarts."""
    shift_s = 0.0
    last_s: float | None = None
    held: Chunk | None = None
    for following in chain(chunks, [None]):
        chunk = held
        held = following
        if chunk is None:
            continue
        if last_s is not None and abs(chunk.time_s - last_s) > _MAX_STEP_S:
            is_between = following and last_s < chunk.time_s <= following.time_s
            if following and following.time_s >= last_s and not is_between:
                on_loss(
                    f"a record after {last_s + shift_s:.1f} s has a wrong time, and is left out"
                )
                continue
            if chunk.time_s < last_s:
                on_loss(f"its clock starts again after {last_s + shift_s:.1f} s")
                shift_s += last_s - chunk.time_s + _MAX_STEP_S + _STEP_AFTER_RESTART_S
        last_s = chunk.time_s
        yield chunk._replace(time_s=chunk.time_s + shift_s)


def demuxed(container: Any, capture: CaptureFormat) -> Iterator[Any]:
    """Every packet that can be read. It keeps the capture's progress, and tells it of losses."""
    av = import_av()
    size = max(capture.path.stat().st_size, 1)
    corrupt_count = 0
    video_end_s = 0.0
    video = next(iter(container.streams.video), None)
    failure = None
    for _ in range(_MAX_DEMUX_FAILURES):
        try:
            for packet in container.demux():
                corrupt_count += packet.is_corrupt
                if packet.pos:
                    capture.fraction_read = packet.pos / size
                if video is not None and packet.stream_index == video.index and packet.pts:
                    video_end_s = float((packet.pts - (video.start_time or 0)) * video.time_base)
                yield packet
        except (av.FFmpegError, IndexError) as error:  # Damage can invent a stream.
            failure = describe(error)
        else:
            break
    if failure:
        capture.note_loss(f"part of it cannot be read: {failure}")
    if corrupt_count:
        capture.note_loss(f"{corrupt_count} of its packets are damaged or incomplete")
    stated_s = float((video.duration or 0) * video.time_base) if video else 0.0
    if container.format.name == "mpegts":
        if _ends_inside_ts_packet(capture.path, size):
            capture.note_loss(f"it is cut short at {video_end_s:.1f} s")
    elif stated_s - video_end_s > _MIN_LOST_S:
        capture.note_loss(f"it is cut short at {video_end_s:.1f} s of {stated_s:.1f} s")


def _ends_inside_ts_packet(path: Path, size: int) -> bool:
    with path.open("rb") as file:
        file.seek(max(size - _TS_PACKET_BYTES, 0))
        return file.read(1) != b"G"
