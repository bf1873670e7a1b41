"""Puts records into words, for a terminal."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sensorfusion.coverage.store import CoverageMap
from sensorfusion.geo.coordinates import Notation, format_coordinates
from sensorfusion.interfaces.records import Fix, Notice, Refusal, Track
from sensorfusion.interfaces.secrets import redact

if TYPE_CHECKING:
    from sensorfusion.runtime.dispatch import Summary


def printable(text: object) -> str:
    """The text without secrets, and without control characters that could move the cursor."""
    return _without_controls(redact(str(text)))


def _without_controls(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def say(message: str) -> None:
    """Prints to standard error. Standard output is for results alone."""
    print(printable(message), file=sys.stderr, flush=True)


def say_notice(notice: Notice | Refusal) -> None:
    """The terminal is the one place that shows a notice's confidential form."""
    if isinstance(notice, Notice) and notice.confidential:
        line = _without_controls(f"{notice.source}: {notice.confidential}")
        print(line, file=sys.stderr, flush=True)
    else:
        say(notice_line(notice))


def notice_line(notice: Notice | Refusal) -> str:
    if isinstance(notice, Refusal):
        return f"refused ({notice.reason}) {notice.sensor}: {notice.message}"
    return f"{notice.source}: {notice.message}"


def place_line(record: Fix | Track, notation: Notation) -> str:
    parts = [format_coordinates(record.lat, record.lon, notation)]
    if record.alt_amsl_m is not None:
        parts.append(f"{record.alt_amsl_m:.1f} m AMSL")
    if record.ellipse:
        parts.append(f"within {record.ellipse.major_m:.1f} × {record.ellipse.minor_m:.1f} m (90%)")
    else:
        parts.append("NOT A MEASUREMENT")
    if isinstance(record, Fix):
        parts.append(
            f"{record.ground_range_m:.0f} m away at {record.azimuth_deg:.0f}°, {record.method}"
        )
    else:
        by = f" by {', '.join(record.aircraft)}" if len(record.aircraft) > 1 else ""
        parts.append(f"from {counted(record.sightings, 'sighting')}{by}")
    if record.warnings:
        parts.append(f"[{', '.join(record.warnings)}]")
    return "  ".join(parts)


def if_still_line(track: Track, notation: Notation) -> str | None:
    place = track.tighter_place
    if place is None:
        return None
    coordinates = format_coordinates(place.lat, place.lon, notation)
    major_m, minor_m, _ = place.ellipse
    return f"if still  {coordinates}  within {major_m:.1f} × {minor_m:.1f} m (90%)"


class WarningExplainer:
    """Explains each warning once, for fixes and tracks that are too many to print."""

    def __init__(self) -> None:
        self._explained: set[str] = set()

    def explain(self, record: Fix | Track) -> None:
        if self._explained.issuperset(record.warnings):
            return
        new_words = [word for word in record.warnings if word not in self._explained]
        self._explained.update(new_words)
        say(f"{_subject(record)} is in doubt [{', '.join(new_words)}]")
        for note in record.notes:
            say(f"    {note}")


def _subject(record: Fix | Track) -> str:
    if isinstance(record, Fix):
        return f"a fix from {record.sensor}"
    return f"track {record.id}"


def counted(count: int, noun: str) -> str:
    """Such as "1 fix" or "2,000 fixes"."""
    if count == 1:
        return f"1 {noun}"
    ending = "es" if noun.endswith("x") else "s"
    return f"{count:,} {noun}{ending}"


def summary_lines(summary: "Summary") -> Iterator[str]:
    fixes = _counted_by_kind(summary.fixes, "fix")
    refusals = _counted_by_kind(summary.refusals, "refusal")
    if summary.warnings:
        words = summary.warnings.most_common()
        yield "warnings: " + ", ".join(f"{word} on {counted(n, 'fix')}" for word, n in words)
    yield f"{fixes}, {counted(summary.tracks, 'track')}, {refusals}"


def file_line(path: Path, summary: "Summary") -> str:
    if path in summary.failed_files:
        return f"could not finish {path}"
    return f"wrote {path}"


def _counted_by_kind(counts: Counter[str], noun: str) -> str:
    """Such as "5 fixes (terrain 3, flat 2)"."""
    total = counted(counts.total(), noun)
    if not counts:
        return total
    kinds = ", ".join(f"{kind} {count:,}" for kind, count in counts.most_common())
    return f"{total} ({kinds})"


def say_coverage(coverage: CoverageMap) -> None:
    summary = coverage.summary()
    say(f"coverage: {summary.sentence}")
    if summary.seen_m2:
        say(f"    {summary.caveat}")
