"""Locates sightings that bring their own pose: each view becomes a ray, and the ray a fix."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from math import hypot
from typing import TYPE_CHECKING, NamedTuple, TypeAlias
from unicodedata import normalize

from sensorfusion.config.schema import FusionSettings
from sensorfusion.coverage.viewshed import CameraView
from sensorfusion.errors import InputError
from sensorfusion.fusion import footprint
from sensorfusion.fusion.adjustment import Observation, adjust
from sensorfusion.fusion.fixes import fix_of
from sensorfusion.fusion.locate import Locator
from sensorfusion.fusion.rays import Intersection, LevelGround, Ray, Refused, Sigmas
from sensorfusion.fusion.sensor_pose import unproject_pixel
from sensorfusion.geo.frames import FORWARD, Vector, from_euler, inverse, rotate
from sensorfusion.geo.geodesy import LocalFrame
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.plausibility import HIGHEST_M, LONGEST_RANGE_M, LOWEST_M
from sensorfusion.interfaces.records import Fix, Footprint, Notice, Origin, Refusal, Track
from sensorfusion.interfaces.views import View

if TYPE_CHECKING:
    from sensorfusion.imagery.landmarks import FlightCorrection

Result: TypeAlias = Fix | Refusal | Track | Footprint | Notice

_ORIGIN: Origin = "replay"  # None of this is live.
_RIGHT: Vector = (0.0, 1.0, 0.0)
_NO_FIX_DEG = 1e-5  # A receiver with no fix reports 0°, 0°.


class LocatedView(NamedTuple):
    """A view's answer, with the geometry that solving its point needs.

    A ray that meets no ground is refused, but is kept here, since it may cross another.
    """

    view: View
    result: Fix | Refusal
    ray: Ray | None
    intersection: Intersection | None

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        if self.intersection is None:
            return self.view.doubts
        return self.view.doubts + self.intersection.doubts


class ViewLocator:
    def __init__(self, terrain: Terrain | None, settings: FusionSettings) -> None:
        self._terrain = terrain
        self._settings = settings
        self._locator = Locator(terrain, settings)
        self._default_sigmas = Sigmas.of(settings.errors)
        self._correction: FlightCorrection | None = None

    def with_landmarks(
        self, views: Sequence[View | Refusal], unseen: Sequence[str] = ()
    ) -> "ViewLocator":
        """A locator that corrects every view by the landmarks among these.

        `unseen` names landmarks with a mark that could not be made into a view.
        """
        valid = [view for view in views if isinstance(view, View)]
        if not unseen and not any(view.known for view in valid):
            return self
        from sensorfusion.imagery import landmarks  # SciPy is slow to import.

        places = {view.point: view.known for view in reversed(valid) if view.point and view.known}
        names = dict.fromkeys(unseen)
        sightings = []
        for number, view in enumerate(valid, 1):
            place = view.known or places.get(view.point or "")
            if place is None:
                continue
            name = view.point or f"row {view.row or number}"
            names[name] = None
            _, _, ray, intersection = self.locate_view(view, number)
            if ray and intersection and intersection.uncertainty:
                sightings.append(landmarks.LandmarkSighting(name, place, view, ray, intersection))
        seen = {sighting.name for sighting in sightings}
        unusable = [name for name in names if name not in seen]
        locator = copy(self)
        locator._correction = landmarks.estimate_correction(
            sightings, unusable, self._terrain, self._settings.errors.landmark_m
        )
        return locator

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Names each landmark that was left out."""
        doubts = self._correction.doubts if self._correction else ()
        return tuple(
            Notice(utc_s=None, source="landmarks", message=doubt.sentence) for doubt in doubts
        )

    def corrected(self, view: View) -> View:
        """The view as the landmarks correct it."""
        if self._correction is None:
            return view
        try:
            _check_ranges(view)
        except Refused:
            return view  # It is refused again when it is located.
        return self._correction.apply(view, self.sigmas(view))

    def with_height(self, view: View) -> View | None:
        """The corrected view, with the height AMSL that its fixes use. None if it has no pose."""
        view = self.corrected(view)
        try:
            _check_ranges(view)
            amsl_m, _ = self._sensor_height(view, geoid_height_m(view.lat, view.lon))
        except Refused:
            return None
        return replace(view, alt_m=amsl_m, datum="amsl")

    def ground_amsl_m(self, view: View, lat: float, lon: float) -> float | None:
        """The height of the ground that this view's rays would meet at a place."""
        placed = self.with_height(view)
        if placed is None or placed.alt_m is None:
            return None
        amsl_m = self._terrain.height_amsl_m(lat, lon) if self._terrain else None
        if amsl_m is None and (level := _level_ground(placed, placed.alt_m)):
            amsl_m = level.amsl_m
        return None if amsl_m is None else amsl_m + placed.ground_offset_m

    def locate(self, view: View) -> Fix | Refusal:
        return self.locate_view(view, 1).result

    def locate_all(
        self, views: Iterable[View | Refusal]
    ) -> Iterator[Fix | Refusal | Track | Notice]:
        """A fix or refusal for each view, in order; then a track for each `point`."""
        yield from self.notices
        observations = []
        for number, view in enumerate(views, 1):
            if isinstance(view, Refusal):
                yield view
                continue
            if view.known and self._correction is None:
                raise InputError(
                    "landmarks correct the views before them too; give a list of views"
                )
            located = self.locate_view(view, number)
            yield located.result
            if view.point and located.ray:
                observations.append(_observation(located))
        yield from self._solve(observations)

    def locate_view(self, view: View, number: int) -> LocatedView:
        """`number` names the target of a view that has no `point`."""
        view = self.corrected(view)
        ray = None
        try:
            ray = self._ray(view)
            intersection = self._intersect(ray, view.ground_offset_m)
        except Refused as refused:
            refusal = Refusal(
                utc_s=view.utc_s,
                sensor=view.sensor,
                reason=refused.reason,
                message=refused.message,
                row=view.row,
                photo=view.photo,
            )
            return LocatedView(view, refusal, ray, None)
        target = view.point or f"#{number}"
        fix = fix_of(ray, intersection, _ORIGIN, target, view.row, view.photo)
        return LocatedView(view, fix, ray, intersection)

    def _intersect(self, ray: Ray, ground_offset_m: float) -> Intersection:
        """Higher ground meets the ray at the same distance as a lower camera's ray would."""
        if not ground_offset_m:
            return self._locator.intersect(ray)
        intersection = self._locator.intersect(_lowered(ray, ground_offset_m))
        intersection.alt_hae_m += ground_offset_m
        return intersection

    def solve_points(self, located: Sequence[LocatedView]) -> Iterator[Track | Notice]:
        """A track for each `point` among these views, from all of its rays together."""
        return self._solve([_observation(each) for each in located if each.ray and each.view.point])

    def _solve(self, observations: Sequence[Observation]) -> Iterator[Track | Notice]:
        yield from _notices_of_like_names(observation.point for observation in observations)
        yield from adjust(observations, self._terrain, self._settings)

    def footprint(self, view: View) -> Footprint | None:
        """None without a lens, or where no ground shows."""
        view = self.corrected(view)
        if view.lens is None:
            return None
        try:
            ray = _lowered(self._ray(view), view.ground_offset_m)
        except Refused:
            return None
        rotation = from_euler(view.yaw_deg, view.pitch_deg, view.roll_deg)
        outline = footprint.outline(self._locator, ray, rotation, view.lens)
        if not outline:
            return None
        return Footprint(
            utc_s=view.utc_s, sensor=view.sensor, outline=outline, origin=_ORIGIN, photo=view.photo
        )

    def camera_view(self, view: View) -> CameraView | None:
        """The view as coverage takes it. None without a lens or a pose."""
        placed = self.with_height(view)
        if placed is None or placed.lens is None or placed.alt_m is None:
            return None
        level = _level_ground(placed, placed.alt_m)
        return CameraView(
            lat=placed.lat,
            lon=placed.lon,
            alt_amsl_m=placed.alt_m - placed.ground_offset_m,
            rotation=from_euler(placed.yaw_deg, placed.pitch_deg, placed.roll_deg),
            lens=placed.lens,
            level_ground_amsl_m=level.amsl_m if level else None,
            warnings=tuple(doubt.word for doubt in placed.doubts),
            sensor=placed.sensor,
            utc_s=placed.utc_s,
        )

    def _ray(self, view: View) -> Ray:
        """Raises Refused for a view that describes no ray."""
        _check_ranges(view)
        direction_in_sensor, sigmas = self._line_of_sight(view)
        geoid_m = geoid_height_m(view.lat, view.lon)
        amsl_m, height_is_known = self._sensor_height(view, geoid_m)
        sensor_to_ned = from_euler(view.yaw_deg, view.pitch_deg, view.roll_deg)
        return Ray(
            LocalFrame(view.lat, view.lon, amsl_m + geoid_m),
            rotate(sensor_to_ned, direction_in_sensor),
            sigmas,
            _level_ground(view, amsl_m),
            view.sensor,
            utc_s=view.utc_s,
            notes=view.notes,
            doubts=view.doubts,
            right=rotate(sensor_to_ned, _RIGHT),
            range_m=view.range_m,
            id=view.point,
            label=view.label or view.point,
            height_is_known=height_is_known,
            sigma_datum_m=view.sigma_datum_m,
        )

    def sigmas(self, view: View) -> Sigmas:
        """The errors of the view's pose and range: its own, or else the usual ones."""
        sigmas = self._default_sigmas
        if view.sigma_position_m:
            sigmas = sigmas._replace(position_m=view.sigma_position_m)
        if view.sigma_height_m:
            sigmas = sigmas._replace(height_m=view.sigma_height_m)
        if view.sigma_heading_deg:
            sigmas = sigmas._replace(heading_deg=view.sigma_heading_deg)
        if view.sigma_tilt_deg:
            sigmas = sigmas._replace(tilt_deg=view.sigma_tilt_deg)
        if view.sigma_range_m:
            sigmas = sigmas._replace(range_m=view.sigma_range_m)
        if view.sigma_yaw_deg:
            sigmas = sigmas._replace(heading_deg=hypot(sigmas.heading_deg, view.sigma_yaw_deg))
        return sigmas

    def _line_of_sight(self, view: View) -> tuple[Vector, Sigmas]:
        """The direction in the sensor's frame, and the ray's errors."""
        sigmas = self.sigmas(view)
        if view.pixel is None:
            return FORWARD, sigmas
        if view.lens is None:
            raise Refused(
                "no_lens", "A pixel needs a lens: give its field of view or focal length."
            )
        sigma_px = self._settings.errors.pixel_px
        direction, sigma_deg = unproject_pixel(view.lens, *view.pixel, sigma_px)
        return direction, sigmas._replace(pixel_deg=hypot(sigma_deg, view.sigma_pixel_deg))

    def _sensor_height(self, view: View, geoid_m: float) -> tuple[float, bool]:
        """The height AMSL, and whether it is known. If not, the ground is put at sea level."""
        if view.alt_m is not None:
            if view.datum == "ellipsoid":
                return view.alt_m - geoid_m, True
            return view.alt_m, True
        if view.agl_m is None:
            raise Refused("no_height", "The sensor's height is missing: give alt or agl.")
        ground_amsl_m = self._terrain.height_amsl_m(view.lat, view.lon) if self._terrain else None
        if ground_amsl_m is None:
            ground_amsl_m = view.ground_amsl_m
        if ground_amsl_m is None:
            return view.agl_m, False
        return ground_amsl_m + view.agl_m, True


def pixel_in_view(
    view: View, lat: float, lon: float, alt_amsl_m: float
) -> tuple[float, float] | None:
    """Where a place appears in the image of a view that has a lens and `alt_m`, if it does."""
    assert view.lens and view.alt_m is not None
    camera_hae_m = view.alt_m
    if view.datum == "amsl":
        camera_hae_m += geoid_height_m(view.lat, view.lon)
    camera = LocalFrame(view.lat, view.lon, camera_hae_m)
    offset_ned_m = camera.to_ned(lat, lon, alt_amsl_m + geoid_height_m(lat, lon))
    camera_to_ned = from_euler(view.yaw_deg, view.pitch_deg, view.roll_deg)
    pixel = view.lens.project(rotate(inverse(camera_to_ned), offset_ned_m))
    if pixel is None or not view.lens.contains(*pixel):
        return None
    return pixel


def _lowered(ray: Ray, drop_m: float) -> Ray:
    frame = ray.frame
    return replace(ray, frame=LocalFrame(frame.lat, frame.lon, frame.alt_hae_m - drop_m))


def _observation(located: LocatedView) -> Observation:
    """A large table keeps only this much of each row."""
    assert located.view.point and located.ray
    return Observation(located.view.point, located.view.photo, located.ray, located.intersection)


def folded_name(name: str) -> str:
    """The same for names that differ only in case, spaces, Unicode form or a final full stop."""
    return "".join(normalize("NFKC", name).casefold().split()).rstrip(".")


def _notices_of_like_names(names: Iterable[str]) -> Iterator[Notice]:
    first_spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        first = first_spellings.setdefault(folded_name(name), name)
        if first != name:
            message = (
                f"'{first}' and '{name}' differ, so they are two points; spell them alike if not"
            )
            yield Notice(utc_s=None, source="points", message=message)


def _level_ground(view: View, sensor_amsl_m: float) -> LevelGround | None:
    if view.ground_amsl_m is not None:
        return LevelGround(view.ground_amsl_m)
    if view.agl_m is not None:
        return LevelGround(sensor_amsl_m - view.agl_m, is_takeoff_height=view.agl_is_above_takeoff)
    return None


def _check_ranges(view: View) -> None:
    for name, value, low, high in (
        ("lat", view.lat, -90.0, 90.0),
        ("lon", view.lon, -180.0, 180.0),
        ("alt", view.alt_m, LOWEST_M, HIGHEST_M),
        ("agl", view.agl_m, LOWEST_M, HIGHEST_M),
        ("ground", view.ground_amsl_m, LOWEST_M, HIGHEST_M),
        ("yaw", view.yaw_deg, -1080.0, 1080.0),  # It may be the sum of a heading and a yaw.
        ("pitch", view.pitch_deg, -180.0, 180.0),
        ("roll", view.roll_deg, -360.0, 360.0),
        ("range_m", view.range_m, 1e-3, LONGEST_RANGE_M),
    ):
        if value is not None and not low <= value <= high:
            raise Refused(
                "invalid_input", f"{name} is {value:g}; it must be from {low:g} to {high:g}."
            )
    if abs(view.lat) < _NO_FIX_DEG and abs(view.lon) < _NO_FIX_DEG:
        raise Refused("no_fix", "The position is 0°, 0°, which means no fix.")
