"""The `video` driver: finds targets in a camera's stream, and reads the telemetry inside it.

Live, one thread reads and decodes, and another searches only the newest frame. A slow detector thus
sees fewer frames, and a slow decoder skips to the next key frame. A file is read inline, and gives
the same samples every time. A frame leaves this module only to be shown, through `show_frame`.
"""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from math import acos, degrees, hypot, inf
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import Field, ValidationInfo, field_validator

from sensorfusion import load_detector
from sensorfusion.geo import Lens, azimuth_elevation, wrap_180
from sensorfusion.plugin import (
    WORKING,
    Box,
    CameraZoom,
    DetectorError,
    DriverContext,
    InputError,
    Pixel,
    Sample,
    SdkDriver,
    Sighting,
    Stamp,
    Status,
    VideoFrame,
)
from sensorfusion_plugins.drivers.video.containers import (
    PoseStream,
    TelemetryTap,
    import_av,
    open_file,
)
from sensorfusion_plugins.drivers.video.dji import Dji, DjiSettings
from sensorfusion_plugins.drivers.video.klv import EG_0104_PROBLEM, Klv
from sensorfusion_plugins.drivers.video.streams import ArrivalClock, LossDetector, open_stream

_MAX_BEHIND_S = 1.0
_MAX_QUEUED_SAMPLES = 10_000
_IDLE_S = 0.2
_NO_DETECTOR = "none"  # The pictures are only shown, for the operator to mark.
_TELEMETRY_DUE_S = 3.0
# A box's centre is a quarter of its size from the target's place, or at best this far.
_MIN_SIGMA_PX = 3.0
_SIGMA_NOMINAL_FOCAL_LENGTH = 0.08  # As a share of it. 16:9 video may be cropped further.


class VideoSettings(DjiSettings):
    detect: str | None = Field(
        None,
        description="the detector: anomaly, colour:HEX, hot, an .onnx model, a plugin's or none",
    )
    max_rate_hz: float = Field(10.0, gt=0, le=240, description="frames searched in a second")
    telemetry: Literal["klv", "subtitles"] = Field(
        "klv", description="what the stream carries, where this driver is also a position source"
    )
    timeout_s: float = Field(3.0, gt=0, le=60, description="of silence, before it reconnects")

    @field_validator("detect")
    @classmethod
    def _beside_airframe(cls, name: str | None, info: ValidationInfo) -> str | None:
        """A model's path counts from the airframe file's folder."""
        folder = (info.context or {}).get("folder", Path())
        if name and Path(name.partition(":")[0]).suffix:
            return str(folder / name)
        return name


class _Frame(NamedTuple):
    picture: Any
    time_s: float


class Video(SdkDriver):
    """RTSP, UDP, a camera device or a file, with a detector. It can also read the stream's KLV."""

    Settings = VideoSettings
    link_keys = tuple(VideoSettings.model_fields)
    gives_true_heading = True
    silence_s = None  # A silent stream ends `samples`, which says so.

    def __init__(self, settings: Any, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._field_of_view: CameraZoom | None = None

    def samples(self, now_s: Callable[[], float]) -> Iterator[Sample | None]:
        memory = self.context.memory
        if self.settings.detect not in (None, "", _NO_DETECTOR) and "detector" not in memory:
            memory["detector"] = load_detector(self.settings.detect)
        if not (self.settings.detect or "position" in self.context.roles):
            raise InputError(
                'it has nothing to report; set detect = "anomaly", another detector, or "none"'
            )
        link = self.context.link or ""
        if Path(link).is_file():
            return self._from_file(Path(link))
        return self._from_stream(link, now_s)

    def _from_file(self, path: Path) -> Iterator[Sample]:
        """Telemetry may lie ahead of its frame in the file, so each sample's stamp has its time."""
        with closing(open_file(path)) as container:
            latest_s = 0.0
            yield Status(time_s=latest_s, problem=WORKING)
            for item in self._read(container, None):
                for sample in self._search(item) if isinstance(item, _Frame) else [item]:
                    latest_s = max(latest_s, sample.time_s)
                    if isinstance(sample, Status):
                        yield replace(sample, time_s=latest_s)
                    else:
                        yield replace(sample, time_s=latest_s, stamp=Stamp(sample.time_s))

    def _from_stream(self, link: str, now_s: Callable[[], float]) -> Iterator[Sample | None]:
        results: queue.SimpleQueue[Sample | BaseException] = queue.SimpleQueue()
        newest: queue.Queue[_Frame] = queue.Queue(1)
        stopping = threading.Event()

        def read() -> None:
            with closing(open_stream(link, self.settings.timeout_s)) as container:
                for item in self._read(container, now_s, stopping):
                    if isinstance(item, _Frame):
                        with suppress(queue.Empty):
                            newest.get_nowait()
                        newest.put(item)
                    elif results.qsize() < _MAX_QUEUED_SAMPLES:
                        results.put(item)
            raise InputError("the stream ended")

        def search() -> None:
            while not stopping.is_set():
                with suppress(queue.Empty):
                    for sample in self._search(newest.get(timeout=_IDLE_S)):
                        results.put(sample)

        def guarded(work: Callable[[], None]) -> None:
            try:
                work()
            except BaseException as error:
                results.put(error)

        threads = [
            threading.Thread(target=guarded, args=[work], daemon=True) for work in (read, search)
        ]
        for thread in threads:
            thread.start()
        try:
            while True:
                result = None
                with suppress(queue.Empty):
                    result = results.get(timeout=_IDLE_S)
                if isinstance(result, BaseException):
                    raise result
                yield result
        finally:
            stopping.set()
            for thread in threads:  # The next driver needs the port and the detector.
                thread.join()

    def _read(
        self,
        container: Any,
        now_s: Callable[[], float] | None,
        stopping: threading.Event | None = None,
    ) -> Iterator[Sample | _Frame]:
        """The telemetry's samples, and the frames to search. `now_s` is None for a file."""
        if not container.streams.video:
            raise InputError("the stream holds no video; check its address")
        video = container.streams.video[0]
        tap = TelemetryTap(container)
        telemetry = _Telemetry(self, tap) if "position" in self.context.roles else None
        clock = ArrivalClock() if now_s else None
        min_interval_s = 0.99 / self.settings.max_rate_hz  # Rounding must not cost a frame.
        searched_s = -inf
        needs_key_frame = False
        losses = LossDetector()

        def time_s(stream_s: float) -> float:
            return clock.time_s(stream_s) if clock else stream_s

        for packet in self._packets(container):
            if stopping and stopping.is_set():
                return
            is_video = packet.stream.index == video.index
            stamp = packet.pts if packet.dts is None else packet.dts
            if is_video and stamp is not None:
                stream_s = tap.time_s(packet, stamp)
                needs_key_frame |= losses.follows_loss(stream_s)
                if clock and now_s:
                    clock.observe(stream_s, now_s())
                    needs_key_frame |= now_s() - time_s(stream_s) > _MAX_BEHIND_S
            is_timed = clock is None or clock.is_settled
            for sample in telemetry.samples(packet, time_s, is_timed) if telemetry else ():
                if isinstance(sample, CameraZoom):
                    self._field_of_view = sample
                yield sample
            if not (is_video and self.settings.detect):
                continue
            if needs_key_frame and not packet.is_keyframe:
                continue
            needs_key_frame = False
            for picture in self._decoded(packet):
                frame_s = time_s(tap.time_s(packet, picture.pts))
                if is_timed and not 0 <= frame_s - searched_s < min_interval_s:
                    searched_s = frame_s
                    self.context.show_frame(_to_show(picture, frame_s))
                    yield _Frame(picture, frame_s)

    def _packets(self, container: Any) -> Iterator[Any]:
        av = import_av()
        try:
            yield from container.demux()
        except av.ExitError as error:
            raise InputError(f"nothing came for {self.settings.timeout_s:g} s") from error
        except av.FFmpegError as error:
            raise InputError(f"the stream broke: {error.strerror}") from error

    def _decoded(self, packet: Any) -> list[Any]:
        """A damaged frame is left out, since its smears look like targets."""
        try:
            pictures = packet.decode()
        except import_av().FFmpegError:
            self.errors += 1
            return []
        whole = [picture for picture in pictures if not picture.is_corrupt]
        self.errors += len(pictures) - len(whole)
        return [picture for picture in whole if picture.pts is not None]

    def _search(self, frame: _Frame) -> list[Sample]:
        picture, time_s = frame
        if not (self.context.has_lens or self._field_of_view):
            problem = "its field of view is unknown; give the sensor a lens"
            return [Status(time_s=time_s, problem=problem, role="sensor")]
        if self.settings.detect == _NO_DETECTOR:
            return [Status(time_s=time_s, problem=WORKING, role="sensor")]
        try:
            boxes = self.context.memory["detector"].detect(picture.to_ndarray(format="rgb24"))
        except DetectorError as error:
            self.errors += 1
            return [Status(time_s=time_s, problem=str(error), role="sensor")]
        sightings = [self._sighting(box, picture.width, picture.height, time_s) for box in boxes]
        return sightings or [Status(time_s=time_s, problem=WORKING, role="sensor")]

    def _sighting(self, box: Box, width: int, height: int, time_s: float) -> Sample:
        u, v = box.pixel
        sigma_px = max(box.size_px / 4, _MIN_SIGMA_PX)
        report = self._field_of_view
        if self.context.has_lens or report is None:
            return Pixel(
                time_s=time_s,
                u=u,
                v=v,
                width=width,
                height=height,
                sigma_px=sigma_px,
                label=box.label,
                score=box.score,
                box_px=box[:4],
            )
        lens = Lens.from_fov(width, height, report.hfov_deg, report.vfov_deg)
        direction = lens.unproject(u, v)
        assert direction  # Every pixel of a lens with no distortion has one.
        sigma_rad = sigma_px / lens.fx
        if report.sensor_dfov_deg:
            sigma_rad = hypot(sigma_rad, _SIGMA_NOMINAL_FOCAL_LENGTH * acos(min(direction[0], 1.0)))
        yaw_deg, pitch_deg = azimuth_elevation(direction)
        return Sighting(
            time_s=time_s,
            yaw_deg=wrap_180(yaw_deg),
            pitch_deg=pitch_deg,
            sigma_deg=degrees(sigma_rad),
            label=box.label,
            score=box.score,
            box_px=box[:4],
        )


def _to_show(picture: Any, time_s: float) -> VideoFrame:
    def rgb(width: int, height: int) -> Any:
        # The picture's own reformatter may be in use on the detector's thread.
        reformatter = import_av().video.reformatter.VideoReformatter()
        return reformatter.reformat(picture, width, height, "rgb24").to_ndarray()

    return VideoFrame(time_s=time_s, width=picture.width, height=picture.height, rgb=rgb)


class _Telemetry:
    """Gives a stream's KLV or subtitles to the driver that reads them."""

    def __init__(self, owner: Video, tap: TelemetryTap) -> None:
        self._tap = tap
        self._is_klv = owner.settings.telemetry == "klv"
        self._driver = (Klv if self._is_klv else Dji)(owner.settings, owner.context)
        self._klv = PoseStream()
        self._due_s: float | None = _TELEMETRY_DUE_S  # None once it has come, or been missed.

    def samples(
        self, packet: Any, time_s: Callable[[float], float], is_timed: bool
    ) -> Iterator[Sample]:
        """Until `is_timed`, the stream's clock is unknown, and its records are passed over."""
        for record_s, data in self._records(packet):
            self._due_s = None
            if is_timed:
                yield from self._driver.feed(data, time_s(record_s))
        if is_timed and self._due_s and packet.pts is not None:
            stream_s = self._tap.time_s(packet, packet.pts)
            if stream_s > self._due_s:
                self._due_s = None
                yield Status(time_s=time_s(stream_s), problem=self._why_none(), role="position")

    def _records(self, packet: Any) -> Iterator[tuple[float, bytes]]:
        """Each KLV packet or subtitle cue, and its time in the stream."""
        if self._is_klv:
            for telemetry in self._tap.klv(packet):
                for data in self._klv.packets(telemetry):
                    yield telemetry.time_s, data
        else:
            for cue in self._tap.cues(packet):
                yield cue.time_s, cue.data

    def _why_none(self) -> str:
        if self._klv.has_eg_0104:
            return EG_0104_PROBLEM
        kind = "KLV" if self._is_klv else "subtitles"
        return (
            f"its stream has no {kind} with a position; check `telemetry`, or add a position source"
        )
