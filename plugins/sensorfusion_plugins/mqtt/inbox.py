"""Turns the messages that reach the base into reports and records, and passes over all but the newest."""

import re
from collections.abc import Callable

from sensorfusion.geo import geoid_height_m
from sensorfusion.plugin import (
    Coverage,
    CoverageMap,
    CoverageTile,
    Footprint,
    Place,
    Pose,
    Record,
    Report,
)
from sensorfusion_plugins.mqtt import messages
from sensorfusion_plugins.mqtt.presence import Presence, Run

KINDS: dict[str, type[messages.Message]] = {
    "tracks": messages.TrackMessage,
    "bearings": messages.BearingMessage,
    "pose": messages.PoseMessage,
    "status": messages.StatusMessage,
    "coverage": messages.CoverageMessage,
}
# What follows the run in a topic. A track's number goes into the topic of its decisions.
_SUBTOPIC = re.compile(r"pose|status|(tracks|bearings|coverage)/[^/]{1,100}")
_MAX_TOPICS_PER_RUN = 20_000


class Inbox:
    """`last_revision` takes a report's key, and gives the revision of its last decision."""

    def __init__(self, presence: Presence, last_revision: Callable[[str], int]) -> None:
        self._presence = presence
        self._last_revision = last_revision

    def take(self, topic: str, payload: bytes | bytearray, is_fresh: bool) -> list[Report | Record]:
        """A retained message, sent again as the base subscribes, is not fresh. Raises ValueError."""
        parts = topic.split("/", 4)
        if len(parts) < 5 or not _SUBTOPIC.fullmatch(parts[4]):
            raise ValueError("its topic is not one of those in the manual")
        _, origin, aircraft, run_id, subtopic = parts
        kind, _, number = subtopic.partition("/")
        sender = messages.Sender.of(origin, aircraft, run_id)
        message = messages.decode(KINDS[kind], payload)
        run = self._presence.run_of(sender)
        if isinstance(message, messages.StatusMessage) and message.state == "lost":
            run.state = "lost"  # The broker sends this last will, so it has no place in the order.
            return []
        if not _note_if_newest(run, subtopic, message.seq):
            return []
        if is_fresh:
            self._presence.note_heard(run)

        if isinstance(message, messages.TrackMessage):
            return [self._track_report(run, number, message)]
        if isinstance(message, messages.BearingMessage):
            return _bearing_reports(run, number, message)
        if isinstance(message, messages.PoseMessage):
            run.utc_s = message.utc
            if is_fresh:
                self._presence.note_pose_time(run, message.utc)
            return _pose_records(run, message)
        if isinstance(message, messages.CoverageMessage):
            return [_coverage(run, message)]
        assert isinstance(message, messages.StatusMessage)
        run.state = message.state
        run.devices = message.devices or run.devices
        return []

    def _track_report(self, run: Run, number: str, message: messages.TrackMessage) -> Report:
        sender = run.sender
        key = f"{sender.topic}/{number}"
        return Report(
            key=key,
            aircraft=sender.aircraft,
            run=sender.topic,
            record=messages.track_of(message, sender, run.clock_error_at(message.utc)),
            has_ended=message.ended,
            dem=message.dem,
            is_settled=message.rev >= self._last_revision(key),
        )


def _note_if_newest(run: Run, subtopic: str, seq: int) -> bool:
    if seq <= run.latest_seqs.get(subtopic, -1):
        return False
    run.latest_seqs.pop(subtopic, None)
    run.latest_seqs[subtopic] = seq
    if len(run.latest_seqs) > _MAX_TOPICS_PER_RUN:
        del run.latest_seqs[next(iter(run.latest_seqs))]
    return True


def _bearing_reports(
    run: Run, number: str, message: messages.BearingMessage
) -> list[Report | Record]:
    if f"tracks/{number}" in run.latest_seqs:
        return []  # The aircraft has placed it since.
    sender = run.sender
    bearing = messages.bearing_of(message, sender, run.clock_error_at(message.utc))
    return [Report(f"{sender.topic}/{number}", sender.aircraft, sender.topic, bearing)]


def _coverage(run: Run, message: messages.CoverageMessage) -> Coverage:
    tile = CoverageTile(*message.tile, message.cells)
    coverage = Coverage(
        utc_s=None, tiles=(tile,), warnings=message.warnings, origin=run.sender.origin
    )
    CoverageMap().merge(coverage)  # It raises ValueError for a damaged tile.
    return coverage


def _pose_records(run: Run, message: messages.PoseMessage) -> list[Report | Record]:
    lat, lon, hae_m = message.at
    yaw_deg, pitch_deg, roll_deg = message.angles
    utc_s = max(message.utc - run.clock_error_s, 0.0)
    pose = Pose(
        utc_s=utc_s,
        lat=lat,
        lon=lon,
        alt_amsl_m=hae_m - geoid_height_m(lat, lon),
        alt_hae_m=hae_m,
        yaw_deg=yaw_deg,
        pitch_deg=pitch_deg,
        roll_deg=roll_deg,
        aircraft=run.name,
        alt_agl_m=message.agl,
        above_takeoff_m=message.above_takeoff,
        home=Place(*message.home, None) if message.home else None,
    )
    footprints = [
        Footprint(
            utc_s=utc_s,
            sensor=sensor,
            outline=tuple(Place(*corner, None) for corner in outline),
            origin=run.sender.origin,
            aircraft=run.name,
        )
        for sensor, outline in message.footprints.items()
    ]
    return [pose, *footprints]
