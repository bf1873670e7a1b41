"""Settles, once for a whole file, whether the latitude comes first in its cues' `GPS (a, b, c)`.

The evidence, strongest first:

1. A number beyond 90 is the longitude.
2. The stated distance from home fits only one order, as a degree of longitude is the shorter.
3. The video's own location tag is near only one of the two places, or the dialect is a known one.
   If these two disagree, the order is unknown.

Cues vote, so that one damaged digit does not turn the whole file round.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from math import dist, hypot

from sensorfusion.geo import geodetic_to_ecef
from sensorfusion_plugins.drivers.video.cues import (
    GPS_ORDERS,
    METRES_PER_DEG,
    Cue,
    GpsOrder,
    LatLon,
    order_by_dialect,
    order_by_range,
    read_cue,
    with_order,
)

_MAX_SURVEYED_CUES = 3000
_MAX_VOTING_CUES = 300
_DECISIVE_VOTES = 3
# Beside the coordinates' rounding, a stated distance is this good. The wrong order must miss it
# by several times as much.
_DISTANCE_TOLERANCE_M = 5.0
_DISTANCE_TOLERANCE_SHARE = 0.02
_WRONG_ORDER_TOLERANCES = 3.0
_NEAR_TAG_M = 20_000.0


def with_settled_order(
    cues: Iterator[tuple[float, bytes]], tagged_place: Callable[[], LatLon | None]
) -> Iterator[tuple[float, bytes]]:
    """The cues and their times. Each line states the order, unless it labels its coordinates."""
    surveyed = []
    texts: list[str] = []
    votes: Counter[GpsOrder] = Counter()
    for time_s, line in cues:
        surveyed.append((time_s, line))
        text = line.decode(errors="replace")
        cue = read_cue(text)
        if cue.is_labelled:
            return chain(surveyed, cues)
        if cue.place:
            texts.append(text)
            if order := order_by_range(text) or _order_by_distance(text):
                votes[order] += 1
        has_no_more_to_tell = cue.home_distance_m is None or cue.home is None
        if (
            max(votes.values(), default=0) >= _DECISIVE_VOTES
            or (len(texts) > _DECISIVE_VOTES and has_no_more_to_tell and order_by_dialect(text))
            or len(texts) >= _MAX_VOTING_CUES
            or len(surveyed) >= _MAX_SURVEYED_CUES
        ):
            break
    if not texts:
        return chain(surveyed, cues)
    settled = _verdict(texts, votes, tagged_place)
    return ((time_s, with_order(line, settled)) for time_s, line in chain(surveyed, cues))


def _verdict(
    texts: list[str], votes: Counter[GpsOrder], tagged_place: Callable[[], LatLon | None]
) -> GpsOrder | None:
    for order, count in votes.most_common(1):
        if count >= _DECISIVE_VOTES or count > len(texts) / 2:
            return order
    ((by_dialect, _),) = Counter(map(order_by_dialect, texts)).most_common(1)
    by_tag = _order_by_tag(texts[0], tagged_place())
    if by_dialect and by_tag and by_dialect != by_tag:
        return None
    return by_dialect or by_tag


def _order_by_distance(text: str) -> GpsOrder | None:
    misfits = {order: _distance_misfit(read_cue(text, order)) for order in GPS_ORDERS}
    better, worse = sorted(misfits, key=misfits.__getitem__)
    if misfits[better] < 1 and misfits[worse] > _WRONG_ORDER_TOLERANCES:
        return better
    return None


def _distance_misfit(cue: Cue) -> float:
    """How far the stated distance from home is from the coordinates', in tolerances."""
    if cue.place is None or cue.home is None or cue.home_distance_m is None:
        return 0.0
    level_m = _distance_m(cue.place, cue.home)
    # It is horizontal in the files that we have, but a slant one must not decide the order wrongly.
    slant_m = hypot(level_m, cue.above_takeoff_m or 0.0)
    misfit_m = max(level_m - cue.home_distance_m, cue.home_distance_m - slant_m, 0.0)
    rounding_m = 2 * METRES_PER_DEG * 0.1**cue.decimals
    return misfit_m / (_DISTANCE_TOLERANCE_M + _DISTANCE_TOLERANCE_SHARE * level_m + rounding_m)


def _order_by_tag(text: str, tagged: LatLon | None) -> GpsOrder | None:
    near = []
    for order in GPS_ORDERS:
        place = read_cue(text, order).place
        if tagged and place and _distance_m(place, tagged) < _NEAR_TAG_M:
            near.append(order)
    return near[0] if len(near) == 1 else None


def _distance_m(first: LatLon, second: LatLon) -> float:
    return dist(geodetic_to_ecef(*first, 0.0), geodetic_to_ecef(*second, 0.0))
