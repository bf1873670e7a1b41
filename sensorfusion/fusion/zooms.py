"""The zoom of each camera that reports its field of view, at any recent moment.

A sensor follows the camera that its `camera_component` names. A camera that no sensor names may be
this sensor's or another, so its reports raise a doubt and are not applied.
"""

from math import atan, degrees, radians, tan
from typing import NamedTuple

from sensorfusion.config.airframe import Airframe
from sensorfusion.fusion.failover import PosePending
from sensorfusion.fusion.rays import Refused
from sensorfusion.fusion.series import Series
from sensorfusion.geo.lens import Lens
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.samples import CameraZoom

# Some cameras report only every few seconds while their zoom stands still.
_MAX_REPORT_GAP_S = 10.0
# A maker's nominal field of view differs from a calibrated lens's by up to this share.
_NOMINAL_TOLERANCE = 0.1
_CHANGE_TOLERANCE = 0.02
_MAX_CAMERAS = 16


class Zoom(NamedTuple):
    factor: float
    relative_sigma: float = 0.0
    doubts: tuple[Doubt, ...] = ()


class Zooms:
    def __init__(self, airframe: Airframe) -> None:
        self._settings = airframe.policy.timeline.model_copy(
            update={"max_gap_s": _MAX_REPORT_GAP_S}
        )
        self._wait_for_next_s = airframe.policy.timeline.max_gap_s
        cameras = {sensor.entry.camera_component for sensor in airframe.sensors}
        # Each value is the tangent of half the field of view, which a zoom divides.
        self._followed = {
            camera: Series[float](f"camera {camera}", self._settings)
            for camera in cameras
            if camera
        }
        self._unnamed: dict[int, tuple[float, float]] = {}  # The first value and the latest.

    def add(self, report: CameraZoom, time_s: float) -> None:
        half_width = tan(radians(report.hfov_deg / 2))
        if series := self._followed.get(report.camera):
            series.add(time_s, half_width)
        elif report.camera in self._unnamed or len(self._unnamed) < _MAX_CAMERAS:
            first, _ = self._unnamed.get(report.camera, (half_width, half_width))
            self._unnamed[report.camera] = (first, half_width)

    def at(
        self, lens: Lens, camera: int | None, gimbal_zoom: float, time_s: float, may_wait: bool
    ) -> Zoom:
        """Raises PosePending or Refused."""
        lens_half_width = lens.width / 2 / lens.fx
        if camera is None:
            return Zoom(gimbal_zoom, doubts=self._doubts(lens_half_width / gimbal_zoom))
        series = self._followed[camera]
        if bracket := series.around(time_s):
            before = bracket.before
            after = bracket.after
            half_width = before + (after - before) * bracket.fraction
            # The zoom may have changed at any moment between the two reports.
            change = abs(after - before) if bracket.fraction < 1.0 else 0.0
            relative_sigma = change / half_width / 2
            return Zoom(lens_half_width / half_width, relative_sigma)
        age_s = time_s - series.latest_s
        if may_wait and (series.latest is None or 0 < age_s < self._wait_for_next_s):
            raise PosePending
        if series.latest is not None and 0 < age_s < _MAX_REPORT_GAP_S:
            return Zoom(lens_half_width / series.latest)
        raise Refused(
            "no_zoom",
            f"Camera {camera} has not reported its field of view (CAMERA_FOV_STATUS); "
            "check camera_component, or remove it if the lens has no zoom.",
        )

    def _doubts(self, half_width: float) -> tuple[Doubt, ...]:
        for camera, (first, latest) in self._unnamed.items():
            has_changed = abs(latest / first - 1) > _CHANGE_TOLERANCE
            mismatch = abs(latest / half_width - 1)
            if mismatch > (_CHANGE_TOLERANCE if has_changed else _NOMINAL_TOLERANCE):
                detail = (
                    f"camera {camera} reports {2 * degrees(atan(latest)):.0f}°, "
                    f"and the lens has {2 * degrees(atan(half_width)):.0f}°"
                )
                cure = f"if that is this sensor's camera, set camera_component = {camera}"
                return (Doubt("zoom_unknown", detail, cure),)
        return ()
