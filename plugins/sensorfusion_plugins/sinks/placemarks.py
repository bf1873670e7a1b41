"""KML for one fix, track or footprint."""

import html
from collections.abc import Iterable

import numpy as np

from sensorfusion.geo import LocalFrame, format_coordinates
from sensorfusion.plugin import Fix, Footprint, Track, iso_time
from sensorfusion_plugins.sinks.contacts import MARKS
from sensorfusion_plugins.sinks.markup import escaped, facts, identity, title

_TURN = np.linspace(0.0, -2 * np.pi, 36, endpoint=False)  # KML's rings run counterclockwise
_ALOFT_M = 10.0
# Google Earth's own balloon would show a name or a value as HTML. The description is escaped for it.
_BALLOON = "<BalloonStyle><text>$[description]</text></BalloonStyle>"


def _pin(name: str, colour: str, scale: float, label_scale: float) -> str:
    return (
        f'<Style id="{name}"><IconStyle><color>{colour}</color><scale>{scale}</scale></IconStyle>'
        f"<LabelStyle><scale>{label_scale}</scale></LabelStyle>{_BALLOON}</Style>\n"
    )


def _outline(name: str, colour: str, width: float, fill: str | None = None) -> str:
    inside = f"<color>{fill}</color>" if fill else "<fill>0</fill>"
    return (
        f'<Style id="{name}"><LineStyle><color>{colour}</color><width>{width}</width></LineStyle>'
        f"<PolyStyle>{inside}</PolyStyle>{_BALLOON}</Style>\n"
    )


# Colours are alpha, blue, green, red. The pins are the viewer's own, so it needs no internet.
STYLES = (
    _pin("target", "ff2020ff", 1.1, 1.0)
    + _pin("sighting-at-rest", "c0ffffff", 0.4, 0.0)
    + _pin("sighting-under-mouse", "ffffffff", 0.7, 0.8)
    + '<StyleMap id="sighting">'
    "<Pair><key>normal</key><styleUrl>#sighting-at-rest</styleUrl></Pair>"
    "<Pair><key>highlight</key><styleUrl>#sighting-under-mouse</styleUrl></Pair></StyleMap>\n"
    + _outline("target-ellipse", "ff2020ff", 2.0, "302020ff")
    + _outline("sighting-ellipse", "9000e0ff", 1.0)
    + _outline("footprint", "a0ffd060", 1.0)
    + _outline("look", "80d0d0d0", 1.0)
)


def point(record: Fix | Track, style: str, utc_s: float | None = None) -> str:
    """`utc_s` puts it on the time slider, which hides it at other times."""
    lines = [format_coordinates(record.lat, record.lon), *facts(record)]
    height = mode = ""
    if record.alt_amsl_m is not None:
        height = f",{record.alt_amsl_m:.2f}"
        lines[0] += f", {record.alt_amsl_m:.1f} m AMSL"
        # Anything lower stays clamped, or the viewer's own terrain might bury it.
        if (record.alt_agl_m or 0.0) > _ALOFT_M + 3 * (record.sigma_up_m or 0.0):
            mode = "<extrude>1</extrude><altitudeMode>absolute</altitudeMode>"
    place = f"<coordinates>{record.lon:.8f},{record.lat:.8f}{height}</coordinates>"
    kind = "track" if isinstance(record, Track) else "fix"
    body = _values(kind, record) + f"<Point>{mode}{place}</Point>"
    return _placemark(title(record), lines, style, body, utc_s)


def ellipse(record: Fix | Track, style: str, utc_s: float | None = None) -> str:
    assert record.ellipse
    major_m, minor_m, bearing_deg = record.ellipse
    ring_m = (major_m * np.cos(_TURN) + 1j * minor_m * np.sin(_TURN)) * np.exp(
        1j * np.radians(bearing_deg)
    )
    frame = LocalFrame(record.lat, record.lon, record.alt_hae_m or 0.0)
    lats, lons, _ = frame.to_geodetic(ring_m.real, ring_m.imag, np.zeros_like(_TURN))
    body = _values("ellipse", record) + _polygon(zip(lons.tolist(), lats.tolist(), strict=True))
    return _placemark(f"{title(record)}: 90% ellipse", (), style, body, utc_s)


def look(fix: Fix, utc_s: float | None, is_shown: bool) -> str:
    """A line of sight, with no pin to be taken for a target."""
    lat, lon, amsl_m = fix.observer
    mode = "clampToGround" if None in (amsl_m, fix.alt_amsl_m) else "absolute"
    line = (
        f"<LineString><altitudeMode>{mode}</altitudeMode><coordinates>"
        f"{lon:.8f},{lat:.8f},{amsl_m or 0.0:.2f} "
        f"{fix.lon:.8f},{fix.lat:.8f},{fix.alt_amsl_m or 0.0:.2f}</coordinates></LineString>"
    )
    body = _data(type="look", origin=fix.origin) + line
    return _placemark(title(fix), facts(fix), "look", body, utc_s, is_shown)


def footprint(record: Footprint, utc_s: float | None, is_shown: bool) -> str:
    name = f"{MARKS[record.origin]} {record.photo or record.sensor}: footprint".strip()
    ring = _polygon((place.lon, place.lat) for place in record.outline)
    body = _data(type="footprint", origin=record.origin) + ring
    return _placemark(name, (), "footprint", body, utc_s, is_shown)


def _polygon(corners: Iterable[tuple[float, float]]) -> str:
    ring = [f"{lon:.7f},{lat:.7f}" for lon, lat in corners]
    return (
        "<Polygon><tessellate>1</tessellate><outerBoundaryIs><LinearRing><coordinates>"
        f"{' '.join([*ring, ring[0]])}</coordinates></LinearRing></outerBoundaryIs></Polygon>"
    )


def _values(kind: str, record: Fix | Track) -> str:
    return _data(type=kind, origin=record.origin, target=identity(record), label=record.label)


def _data(**values: str | None) -> str:
    """What a GIS reads as columns."""
    cells = (
        f'<Data name="{name}"><value>{escaped(value)}</value></Data>'
        for name, value in values.items()
        if value is not None
    )
    return f"<ExtendedData>{''.join(cells)}</ExtendedData>"


def _placemark(
    name: str,
    lines: Iterable[str],
    style: str,
    body: str,
    utc_s: float | None,
    is_shown: bool = True,
) -> str:
    # A balloon is HTML inside XML, and the viewer fills in anything like $[name].
    balloon = "<br/>".join([f"<b>{html.escape(name)}</b>", *map(html.escape, lines)])
    balloon = escaped(balloon.replace("$", "&#36;"))
    hidden = "" if is_shown else "<visibility>0</visibility>"
    time = "" if utc_s is None else f"<TimeStamp><when>{iso_time(utc_s)}</when></TimeStamp>"
    return (
        f'<Placemark><name>{escaped(name)}</name>{hidden}<Snippet maxLines="0"/>'
        f"<description>{balloon}</description>{time}<styleUrl>#{style}</styleUrl>{body}</Placemark>\n"
    )
