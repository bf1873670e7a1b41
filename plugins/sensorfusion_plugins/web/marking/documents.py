"""Puts a marking session's state into the JSON that `page/marking/session.js` reads."""

from typing import Any

from sensorfusion import (
    Appearance,
    Candidate,
    LocatedMark,
    MarkablePhoto,
    MarkedTarget,
    MarkingSession,
)
from sensorfusion.plugin import Fix, Place, Track, to_dict
from sensorfusion_plugins.web.application import coordinate_texts

_SHOWN_FIX_FIELDS = ("photo", "method", "ground_range_m", "notes")
_SHOWN_TRACK_FIELDS = ("lat", "lon", "alt_amsl_m", "warnings", "notes", "origin")
_MAX_LISTED_CANDIDATES = 50  # The rest move up as these are decided.


def state_document(session: MarkingSession, known_revision: int | None) -> dict[str, Any]:
    """The targets are left out for a page that already has this revision of them."""
    # Detection and matching run on other threads. These two are read before the targets and the
    # candidates, so that the page is never told of results that it has not been sent.
    detecting = session.detecting
    revision = session.revision
    document: dict[str, Any] = {
        "revision": revision,
        "pose_revision": session.pose_revision,
        "can_undo": session.can_undo,
        "can_redo": session.can_redo,
        "matching": session.matching._asdict(),
        "detecting": detecting._asdict() if detecting else None,
        "messages": session.messages(),
    }
    if revision != known_revision:
        document["targets"] = [_target_document(target) for target in session.targets()]
        candidates = session.candidates()
        document["candidate_count"] = len(candidates)
        document["candidates"] = list(map(_candidate_document, candidates[:_MAX_LISTED_CANDIDATES]))
    return document


def _candidate_document(candidate: Candidate) -> dict[str, Any]:
    track = candidate.track
    return {
        "key": candidate.key,
        "record": to_dict(track),
        "coordinates": coordinate_texts(track.lat, track.lon),
        "boxes": [
            {"photo": photo, "edges": box[:4], "pixel": box.pixel, "size_px": box.size_px}
            for photo, box in candidate.boxes
        ],
    }


def _target_document(target: MarkedTarget) -> dict[str, Any]:
    track = target.track
    return {
        # A route names a target by one of its marks, because its name may hold any character.
        "key": str(target.marks[0].id),
        "name": target.name,
        "marks": [_mark_document(mark) for mark in target.marks],
        "record": _track_document(track) if track else None,
        "coordinates": coordinate_texts(track.lat, track.lon) if track else None,
        "known": target.known._asdict() if target.known else None,
        "reasons": target.reasons,
    }


def _track_document(track: Track) -> dict[str, Any]:
    """Only the fields that the page shows, since every target is sent again after each change."""
    document = {name: getattr(track, name) for name in _SHOWN_TRACK_FIELDS}
    document["ellipse"] = track.ellipse._asdict()
    return document


def _mark_document(mark: LocatedMark) -> dict[str, Any]:
    document: dict[str, Any] = {
        "id": mark.id,
        "photo": mark.photo,
        "pixel": mark.pixel,
        "fix": None,
    }
    if isinstance(fix := mark.result, Fix):
        document["fix"] = {name: getattr(fix, name) for name in _SHOWN_FIX_FIELDS}
    return document


def photo_document(photo: MarkablePhoto) -> dict[str, Any]:
    return {
        "index": photo.index,
        "size": photo.size,
        "camera": _lat_lon(photo.camera) if photo.camera else None,
        "outline": [_lat_lon(place) for place in photo.outline],
        "refusal": photo.refusal,
    }


def appearances_document(place: Place | None, appearances: list[Appearance]) -> dict[str, Any]:
    return {
        "coordinates": coordinate_texts(place.lat, place.lon) if place else None,
        "appearances": [appearance._asdict() for appearance in appearances],
    }


def seen_target_document(target: MarkedTarget, appearance: Appearance) -> dict[str, Any]:
    return {"key": str(target.marks[0].id), "name": target.name, **appearance._asdict()}


def _lat_lon(place: Place) -> tuple[float, float]:
    return round(place.lat, 7), round(place.lon, 7)
