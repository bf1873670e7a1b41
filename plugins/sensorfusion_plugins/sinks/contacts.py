"""Targets as the contacts of a traffic display, which forgets whatever is not repeated."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Self

from pydantic import Field, model_validator

from sensorfusion.geo import LocalFrame, geoid_height_m
from sensorfusion.plugin import Fix, Record, Settings, Track, TrackEnd

AVOIDANCE_WARNING = (
    "a ground station may pass these contacts to the autopilot's collision avoidance, which can "
    "then move the aircraft"
)
MARKS = {"live": "", "sim": "SIM", "replay": "RPL"}  # for what is not live

_FIRST_ADDRESS, _ADDRESSES = 0xD00000, 0x100000  # a block that no state has been given
_MOST_CONTACTS = 2000
# How long each kind is repeated after its last news.
_CROSSHAIR_S, _DETECTION_S, _MOVING_S, _STILL_S = 5.0, 30.0, 10.0, 900.0


class AdsbSettings(Settings):
    beam_points: int = Field(
        0, ge=0, le=99, description="N draws the line of sight as N+1 contacts; see the hazard"
    )
    min_alt_amsl_m: float = Field(35.0, description="lower contacts are reported at this height")
    max_alt_amsl_m: float = Field(15_000.0, description="and higher ones at this")

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.min_alt_amsl_m > self.max_alt_amsl_m:
            raise ValueError("min_alt_amsl_m is above max_alt_amsl_m; swap them")
        return self


@dataclass(slots=True)
class Contact:
    address: int  # 24 bits, the same for one target in every sink
    callsign: str  # at most 8 letters, digits and spaces
    lat: float
    lon: float
    alt_amsl_m: float  # held within the settings' limits
    source: Fix | Track
    lasts_s: float
    heard_s: float | None = None
    sent_s: float | None = None


class ContactBook:
    """`most_repeats` bounds each burst of repeats, for a slow link; the rest take their turn."""

    def __init__(
        self, settings: AdsbSettings, repeat_s: float = 1.0, most_repeats: int = _MOST_CONTACTS
    ) -> None:
        self._settings, self._repeat_s, self._most_repeats = settings, repeat_s, most_repeats
        self._contacts: dict[str, Contact] = {}
        self._addresses: set[int] = set()

    def update(self, record: Record) -> list[Contact]:
        """The contacts to send now."""
        if isinstance(record, TrackEnd):
            self._forget(f"target {record.id!r}")
        if isinstance(record, Track):
            callsign = _callsign(str(record.id), record.origin)
            lasts_s = _MOVING_S if record.speed_mps else _STILL_S
            place = (record.lat, record.lon, record.alt_amsl_m)
            return [self._put(f"target {record.id!r}", callsign, place, record, lasts_s)]
        if not isinstance(record, Fix):
            return []
        key = f"target {record.target!r}"
        contact = self._contacts.get(key)
        if contact and isinstance(contact.source, Track):  # the fused place is the better one
            contact.heard_s = contact.sent_s = None
        else:
            callsign = _callsign(str(record.target), record.origin)
            if not record.is_measurement:
                callsign = f"LOOK {MARKS[record.origin]}".strip()
            lasts_s = (
                _DETECTION_S if record.is_measurement and not record.crosshair else _CROSSHAIR_S
            )
            contact = self._put(
                key, callsign, (record.lat, record.lon, record.alt_amsl_m), record, lasts_s
            )
        return [contact, *self._beam(record)]

    def due(self, now_s: float) -> list[Contact]:
        """The contacts to repeat, for displays that time out and clients that come late."""
        waiting = []
        for key, contact in list(self._contacts.items()):
            if contact.heard_s is None or contact.sent_s is None:
                contact.heard_s = contact.sent_s = now_s
            elif now_s - contact.heard_s > contact.lasts_s:
                self._forget(key)
            elif now_s - contact.sent_s >= self._repeat_s:
                waiting.append(contact)
        due = sorted(waiting, key=attrgetter("sent_s"))[: self._most_repeats]
        for contact in due:
            contact.sent_s = now_s
        return due

    def _beam(self, fix: Fix) -> Iterator[Contact]:
        steps, (lat, lon, amsl_m) = self._settings.beam_points, fix.observer
        if not steps or amsl_m is None or fix.alt_hae_m is None:
            return
        frame = LocalFrame(lat, lon, amsl_m + geoid_height_m(lat, lon))
        reach_m = frame.to_ned(fix.lat, fix.lon, fix.alt_hae_m)
        for step in range(steps + 1):
            lat, lon, hae_m = frame.to_geodetic(*(part_m * step / steps for part_m in reach_m))
            place = (lat, lon, hae_m - geoid_height_m(lat, lon))
            yield self._put(f"beam {step}", f"TAR{step:02d}", place, fix, _CROSSHAIR_S)

    def _put(
        self,
        key: str,
        callsign: str,
        place: tuple[float, float, float | None],
        source: Fix | Track,
        lasts_s: float,
    ) -> Contact:
        former = self._contacts.pop(key, None)
        if len(self._contacts) >= _MOST_CONTACTS:
            self._forget(next(iter(self._contacts)))
        settings, (lat, lon, amsl_m) = self._settings, place
        amsl_m = min(max(amsl_m or 0.0, settings.min_alt_amsl_m), settings.max_alt_amsl_m)
        address = former.address if former else self._new_address(key)
        contact = self._contacts[key] = Contact(
            address, callsign, lat, lon, amsl_m, source, lasts_s
        )
        return contact

    def _new_address(self, key: str) -> int:
        number = zlib.crc32(key.encode(errors="replace"))
        while (address := _FIRST_ADDRESS + number % _ADDRESSES) in self._addresses:
            number += 1
        self._addresses.add(address)
        return address

    def _forget(self, key: str) -> None:
        if contact := self._contacts.pop(key, None):
            self._addresses.discard(contact.address)


def _callsign(name: str, origin: str) -> str:
    """A long name keeps its end, where the number is."""
    letters, mark = re.sub("[^A-Z0-9]", "", name.upper()) or "TGT", MARKS[origin]
    return f"{mark} {letters[-4:]}" if mark else letters[-8:]
