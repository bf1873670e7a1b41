"""Remembers every reported target, and applies the operator's decisions to its tracks.

The tracker forgets a target that it has not seen for a while, and a restart forgets them all. This
keeps a still target that the operator has decided on, or that a state file held. When something new
appears in its place, that takes over its id, and so its name and its status.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

from sensorfusion.config.schema import TrackerSettings
from sensorfusion.errors import InputError
from sensorfusion.fusion.uncertainty import sigmas_apart
from sensorfusion.interfaces.commands import ChangeTarget, KnownTarget, UnknownTargetError
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.records import Ellipse, Track, TrackEnd
from sensorfusion.interfaces.samples import Identity

# The records that one step gives to the sinks, in order.
News: TypeAlias = list[Track | TrackEnd]
# It takes the id, the target (None once it is forgotten), and whether an operator made the change.
OnChange: TypeAlias = Callable[[Identity, KnownTarget | None, bool], None]

_MAX_ENDED = 1000
_MAX_UNDOS = 100
# The same target is further off than this one time in a hundred.
_SAME_PLACE_SIGMAS = 3.0
_CLEARLY_WIDER = 1.2
_ASSUMED_STILL = Doubt("assumed_still")
_OFF_GROUND = Doubt(
    "off_ground",
    cure="unless the target is on a roof or a mast, it is moving, so do not declare it still",
)
_MOVED = Doubt("moved")


class Decisions:
    def __init__(self, settings: TrackerSettings, on_change: OnChange | None = None) -> None:
        self.known: dict[Identity, KnownTarget] = {}
        self._kept: dict[Identity, KnownTarget] = {}  # Those that are decided or restored.
        self._on_change = on_change
        self._is_restored = False
        self._all_are_still = settings.still is True
        labels = () if isinstance(settings.still, bool) else settings.still
        self._still_labels = {label.strip().casefold() for label in labels}
        self._ended: deque[KnownTarget] = deque()
        # Each is a target as it was before a change. It is only an id if a mark made the target.
        self._undos: deque[KnownTarget | Identity] = deque(maxlen=_MAX_UNDOS)

    def is_kept(self, target_id: Identity) -> bool:
        return target_id in self._kept

    def is_taken(self, target_id: Identity) -> bool:
        """Whether a new target may not have this id. With a state file, no id is used twice."""
        return target_id in (self.known if self._is_restored else self._kept)

    def recall(
        self, lat: float, lon: float, ellipse: Ellipse, label: str | None
    ) -> Iterable[Identity]:
        """The kept targets that a sighting here could be of, the likeliest first."""
        candidates = []
        for known in self._kept.values():
            place = known.track.if_still
            if place and (not label or known.track.label in (None, label)):
                sigmas = sigmas_apart(place.lat, place.lon, place.ellipse, lat, lon, ellipse)
                if sigmas < _SAME_PLACE_SIGMAS:
                    candidates.append((sigmas, known.track.id))
        return [target_id for _, target_id in sorted(candidates, key=lambda pair: pair[0])]

    def pass_on(self, records: Iterable[Track | TrackEnd], reports: tuple[str, ...] = ()) -> News:
        """The tracker's records, as sinks should get them."""
        news: News = []
        for record in records:
            if isinstance(record, TrackEnd):
                news += self._end(record)
                continue
            known = self.known.get(record.id)
            if known is None or (known.has_ended and record.id not in self._kept):
                known = self.known[record.id] = KnownTarget(record)
            elif record.id in self._kept:
                record = _with_best_if_still(record, known.track)
            known.track = record
            known.reports = reports
            known.has_ended = False
            if self._on_change:
                self._on_change(record.id, known, False)
            if known.status != "dismissed":
                news.append(self.decided(known))
        return news

    def find(self, target_id: Identity) -> KnownTarget:
        """An id from a web address is text, even where the detector's was a number."""
        known = self.known.get(target_id)
        if known is None:
            known = next(
                (each for key, each in self.known.items() if str(key) == str(target_id)), None
            )
        if known is None:
            raise UnknownTargetError(
                f"there is no target {str(target_id)[:100]}; give the id of a track"
            )
        return known

    def change(self, command: ChangeTarget, is_new: bool = False) -> News:
        """`is_new` says that a mark has just made the target, so undoing this takes it away."""
        known = self.find(command.id)
        self._undos.append(known.track.id if is_new else replace(known))
        return self.adopt(command)

    def adopt(self, command: ChangeTarget) -> News:
        """Takes a decision that was made elsewhere, and so cannot be undone here."""
        known = self.find(command.id)
        if command.name is not None:
            known.name = command.name.strip() or None
        if command.status is not None:
            known.status = command.status
        if command.still is not None:
            known.still = command.still
        return self._publish(known)

    def undo(self) -> News:
        if not self._undos:
            raise InputError("there is nothing to undo")
        former = self._undos.pop()
        if isinstance(former, KnownTarget):
            known = self.known.setdefault(former.track.id, former)
            known.name = former.name
            known.status = former.status
            known.still = former.still
            return self._publish(known)
        return self.forget(former) if former in self.known else self.undo()

    def forget(self, target_id: Identity, note: str | None = None) -> News:
        """Withdraws a target that should never have been one."""
        track = self.known.pop(target_id).track
        self._kept.pop(target_id, None)
        for former in list(self._undos):  # Undoing one of these would bring the target back.
            if isinstance(former, KnownTarget) and former.track.id == target_id:
                self._undos.remove(former)
        if self._on_change:
            self._on_change(target_id, None, True)
        withdrawn = replace(track, status="dismissed", notes=(note,) if note else track.notes)
        return [withdrawn, TrackEnd(utc_s=track.utc_s, id=target_id)]

    def restore(self, targets: Iterable[KnownTarget]) -> News:
        self._is_restored = True
        news: News = []
        for saved in targets:
            known = replace(saved, has_ended=saved.has_ended or saved.track.if_still is None)
            self.known[known.track.id] = known
            if known.is_decided or not known.has_ended:
                self._kept[known.track.id] = known
            news += self._records(known)
        return news

    def decided(self, known: KnownTarget) -> Track:
        track = known.track
        is_still = known.still
        if is_still is None:
            is_still = self._all_are_still or (track.label or "").casefold() in self._still_labels
        if known.is_decided:
            track = replace(track, name=known.name, status=known.status)
        return _declared_still(track) if is_still else track

    def _publish(self, known: KnownTarget) -> News:
        self._kept[known.track.id] = known
        if known.track.if_still:
            known.has_ended = False
        if self._on_change:
            self._on_change(known.track.id, known, True)
        return self._records(known)

    def _records(self, known: KnownTarget) -> News:
        track = self.decided(known)
        return [track, TrackEnd(utc_s=track.utc_s, id=track.id)] if known.has_ended else [track]

    def _end(self, end: TrackEnd) -> News:
        known = self.known.get(end.id)
        if known is None or known.has_ended or (end.id in self._kept and known.track.if_still):
            return []
        known.has_ended = True
        if self._on_change:
            self._on_change(end.id, known, False)
        self._ended.append(known)
        if len(self._ended) > _MAX_ENDED:
            oldest = self._ended.popleft()
            oldest_id = oldest.track.id
            if (
                self.known.get(oldest_id) is oldest
                and oldest.has_ended
                and oldest_id not in self._kept
            ):
                del self.known[oldest_id]
                if self._on_change:
                    self._on_change(oldest_id, None, False)
        return [end]


def _with_best_if_still(track: Track, former: Track) -> Track:
    """A target that is found again starts from one view, but what was known of it still holds."""
    new = track.if_still
    old = former.if_still
    if new is None or old is None or new.ellipse.major_m < _CLEARLY_WIDER * old.ellipse.major_m:
        return track
    if (
        sigmas_apart(old.lat, old.lon, old.ellipse, new.lat, new.lon, new.ellipse)
        > _SAME_PLACE_SIGMAS
    ):
        return track
    ground_error = track.ground_error
    if ground_error:
        shift_m = former.ground_error.if_still_shift_m if former.ground_error else None
        ground_error = ground_error._replace(if_still_shift_m=shift_m)
    return replace(track, if_still=old, ground_error=ground_error)


def _declared_still(track: Track) -> Track:
    """`if_still` becomes the track. If the sightings contradict it, the track stays, and warns."""
    place = track.if_still
    if place is None:
        warnings = (*track.warnings, _MOVED.word)
        notes = (*track.notes, _MOVED.sentence)
        return replace(track, declared_still=True, warnings=warnings, notes=notes)
    agl_m = None
    if track.alt_agl_m is not None and place.alt_hae_m is not None and track.alt_hae_m is not None:
        agl_m = track.alt_agl_m + place.alt_hae_m - track.alt_hae_m
    ground_error = track.ground_error
    if ground_error:
        ground_error = ground_error._replace(
            shift_m=ground_error.if_still_shift_m or (0.0, 0.0, 0.0)
        )
    warnings = tuple(word for word in track.warnings if word != _ASSUMED_STILL.word)
    notes = tuple(note for note in track.notes if note != _ASSUMED_STILL.sentence)
    if _ASSUMED_STILL.word in track.warnings and agl_m is not None:
        # Something that moves on the ground can give the same views.
        warnings += (_OFF_GROUND.word,)
        notes += (_OFF_GROUND.sentence,)
    return replace(
        track,
        lat=place.lat,
        lon=place.lon,
        alt_amsl_m=place.alt_amsl_m,
        alt_hae_m=place.alt_hae_m,
        alt_agl_m=agl_m,
        ellipse=place.ellipse,
        speed_mps=0.0,
        course_deg=None,
        declared_still=True,
        ground_error=ground_error,
        warnings=warnings,
        notes=notes,
    )
