"""Opens a live video link with PyAV, and puts its packets on this computer's clock."""

from math import inf
from typing import Any
from urllib.parse import urlsplit

from sensorfusion.plugin import InputError, describe
from sensorfusion_plugins.drivers.video.containers import import_av
from sensorfusion_plugins.hosts import is_loopback

_OPEN_TIMEOUT_S = 5.0
_DEVICE_FORMATS = ("avfoundation", "dshow", "v4l2")
_OPTIONS = {
    "analyzeduration": "500000",
    "rtsp_flags": "prefer_tcp",
    "overrun_nonfatal": "1",
    # A stream cannot name a file of this computer's.
    "protocol_whitelist": "crypto,http,https,rtmp,rtp,rtsp,rtsps,srt,tcp,tls,udp",
}
_SPELLINGS = "write rtsp://HOST:PORT/PATH, udp://HOST:PORT, /dev/video0 or a file's path"

# The offset creeps up at this rate, to follow a camera whose clock runs up to 200 ppm slow.
_DRIFT_S_PER_S = 2e-4
_RESTART_STEP_S = 1.0
_MAX_DELAY_S = 10.0
# What was buffered while the link opened comes in a burst, in which the offset keeps falling. The
# burst has passed once no packet has lowered it by _BURST_STEP_S for _SETTLE_S.
_BURST_STEP_S = 0.01
_SETTLE_S = 0.5
_MAX_UNSEEN_LOSS_S = 0.2  # A shorter loss cannot be told from an uneven frame rate.


def open_stream(link: str, timeout_s: float) -> Any:
    """Raises InputError. A read from the container raises after `timeout_s` of silence."""
    av = import_av()
    scheme, _, rest = link.partition(":")
    try:
        if link.startswith("/dev/"):
            return av.open(link, format="v4l2", timeout=(_OPEN_TIMEOUT_S, timeout_s))
        if scheme in _DEVICE_FORMATS:
            return av.open(rest, format=scheme, timeout=(_OPEN_TIMEOUT_S, timeout_s))
        address, options = _address(link)
        return av.open(
            address,
            options=options,
            timeout=(_OPEN_TIMEOUT_S, timeout_s),
            metadata_errors="replace",
        )
    except av.ExitError as error:
        raise InputError("no video comes; start the camera, and check the address") from error
    except (av.FFmpegError, ValueError) as error:
        cause = getattr(error, "strerror", None) or describe(error)
        raise InputError(f"{cause}; check the camera and its address") from error


def _address(link: str) -> tuple[str, dict[str, str]]:
    """FFmpeg's address and options. It also takes the spellings of the other drivers' links."""
    scheme, colon, rest = link.partition(":")
    is_link_spelling = scheme in ("udp", "udpin", "tcp") and not rest.startswith("//")
    if is_link_spelling:
        link = f"{scheme.removesuffix('in')}://{rest}"
    elif not (colon and rest.startswith("//")):
        raise InputError(f"there is no such file or stream; {_SPELLINGS}")
    options = dict(_OPTIONS)
    host = urlsplit(link).hostname or ""
    is_local = is_loopback(host) or host.startswith("127.")  # FFmpeg also takes forms like 127.1.
    # FFmpeg would listen on every address, whichever is named.
    if link.startswith("udp:") and (is_link_spelling or is_local):
        options["localaddr"] = host
    return link, options


class LossDetector:
    """After lost frames, a decoder builds on an old picture, and so shows old ground."""

    def __init__(self) -> None:
        self._latest_s: float | None = None
        self._interval_s = inf

    def follows_loss(self, stream_s: float) -> bool:
        """Takes the time of each frame, in the order of decoding."""
        step_s = inf if self._latest_s is None else abs(stream_s - self._latest_s)
        is_gap = step_s > max(_MAX_UNSEEN_LOSS_S, 3 * self._interval_s)
        self._latest_s = stream_s
        self._interval_s = step_s
        return is_gap


class ArrivalClock:
    """Maps a stream's times onto arrival times by the least delay seen, which is free of jitter."""

    def __init__(self) -> None:
        self._offset_s = inf
        self._stream_s = -inf
        self._arrival_s = 0.0
        self._settled_at_s = inf

    def observe(self, stream_s: float, arrival_s: float) -> None:
        self._offset_s += _DRIFT_S_PER_S * (arrival_s - self._arrival_s)
        delay_s = arrival_s - stream_s - self._offset_s
        has_restarted = stream_s < self._stream_s - _RESTART_STEP_S or delay_s > _MAX_DELAY_S
        max_fall_s = _RESTART_STEP_S if self.is_settled else _BURST_STEP_S
        if has_restarted or delay_s < -max_fall_s:
            self._settled_at_s = arrival_s + _SETTLE_S
        if has_restarted or delay_s < 0:
            self._offset_s = arrival_s - stream_s
        self._stream_s = stream_s
        self._arrival_s = arrival_s

    @property
    def is_settled(self) -> bool:
        return self._arrival_s >= self._settled_at_s

    def time_s(self, stream_s: float) -> float:
        return stream_s + self._offset_s
