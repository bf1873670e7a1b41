"""Writes the simulated files that the manual's examples read, into `example-data/`.

The scene is a level field among hills, with one orange tent in it. A fixed-wing passes the tent
with a camera in its belly, and a drone photographs it from three sides. The geometry comes from
pymap3d and SciPy, not from sensorfusion, so finding the tent is a real check.
"""

import json
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pymap3d
import rasterio
from PIL import ExifTags, Image, ImageDraw
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from rasterio.transform import Affine
from scipy.spatial.transform import Rotation

FOLDER = Path("example-data")
TENT_LAT = 47.3977
TENT_LON = 8.5456
FIELD_AMSL_M = 488.0  # Both aircraft take off from the field.
START_UTC_S = 1_767_268_800.0  # 2026-01-01 at noon.

# Both cameras have the lens of the shipped airframe `fixed-wing-camera`, 90° wide.
WIDTH_PX = 1920
HEIGHT_PX = 1080
FOCAL_PX = 960.0


class Pose(NamedTuple):
    """A place measured from the tent, and an attitude."""

    north_m: float
    east_m: float
    up_m: float
    yaw_deg: float
    pitch_deg: float
    roll_deg: float = 0.0

    def lat_lon(self) -> tuple[float, float]:
        lat, lon, _ = pymap3d.ned2geodetic(
            self.north_m, self.east_m, -self.up_m, TENT_LAT, TENT_LON, FIELD_AMSL_M
        )
        return float(lat), float(lon)


def tent_pixel(pose: Pose, mount_pitch_deg: float = 0.0) -> tuple[float, float] | None:
    """Where the tent is in the image, or None if it is out of view."""
    angles_deg = [pose.yaw_deg, pose.pitch_deg, pose.roll_deg]
    attitude = Rotation.from_euler("ZYX", angles_deg, degrees=True)
    camera = attitude * Rotation.from_euler("Y", mount_pitch_deg, degrees=True)
    forward_m, right_m, down_m = camera.inv().apply([-pose.north_m, -pose.east_m, pose.up_m])
    u = (WIDTH_PX - 1) / 2 + FOCAL_PX * right_m / forward_m
    v = (HEIGHT_PX - 1) / 2 + FOCAL_PX * down_m / forward_m
    if forward_m > 0 and 0 <= u < WIDTH_PX and 0 <= v < HEIGHT_PX:
        return float(u), float(v)
    return None


def fixed_wing_pose(time_s: float) -> Pose:
    """It flies north at 15 m/s, rocking its wings, and passes 30 m west of the tent."""
    return Pose(
        north_m=15 * time_s - 150,
        east_m=-30,
        up_m=100,
        yaw_deg=0,
        pitch_deg=2,
        roll_deg=5 * math.sin(time_s),
    )


def autopilot_messages(time_s: float) -> Iterator[Any]:
    pose = fixed_wing_pose(time_s)
    lat, lon = pose.lat_lon()
    boot_ms = round((time_s + 60) * 1000)
    if time_s.is_integer():
        yield mavlink.MAVLink_heartbeat_message(
            type=mavlink.MAV_TYPE_FIXED_WING,
            autopilot=mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA,
            base_mode=mavlink.MAV_MODE_FLAG_SAFETY_ARMED,
            custom_mode=0,
            system_status=mavlink.MAV_STATE_ACTIVE,
            mavlink_version=3,
        )
    if time_s == 0:
        # A ground station's log holds the parameters. ArduPlane takes this one off its pitch.
        yield mavlink.MAVLink_param_value_message(
            param_id=b"PTCH_TRIM_DEG",
            param_value=0.0,
            param_type=mavlink.MAV_PARAM_TYPE_REAL32,
            param_count=1,
            param_index=0,
        )
    yield mavlink.MAVLink_global_position_int_message(
        time_boot_ms=boot_ms,
        lat=round(lat * 1e7),
        lon=round(lon * 1e7),
        alt=round((FIELD_AMSL_M + pose.up_m) * 1000),
        relative_alt=round(pose.up_m * 1000),
        vx=1500,
        vy=0,
        vz=0,
        hdg=0,
    )
    yield mavlink.MAVLink_attitude_message(
        time_boot_ms=boot_ms,
        roll=math.radians(pose.roll_deg),
        pitch=math.radians(pose.pitch_deg),
        yaw=math.radians(pose.yaw_deg),
        rollspeed=0,
        pitchspeed=0,
        yawspeed=0,
    )


def write_flight_log(path: Path) -> None:
    """Writes 20 s of telemetry. In a .tlog, each frame follows its Unix time in microseconds."""
    codec = mavlink.MAVLink(None, srcSystem=1, srcComponent=1)
    with path.open("wb") as file:
        for step in range(200):
            time_s = step / 10
            stamp = struct.pack(">Q", round((START_UTC_S + time_s) * 1e6))
            for message in autopilot_messages(time_s):
                file.write(stamp + message.pack(codec))


def write_detections(path: Path) -> None:
    """Writes what a detector finds in the belly camera's frames, at 5 Hz."""
    with path.open("w", encoding="utf-8") as file:
        for frame in range(100):
            time_s = frame / 5
            pixel = tent_pixel(fixed_wing_pose(time_s), mount_pitch_deg=-90)
            if pixel is None:
                continue
            u, v = pixel
            found = {"time": START_UTC_S + time_s, "u": round(u), "v": round(v), "label": "tent"}
            print(json.dumps(found), file=file)


def degrees_minutes_seconds(angle_deg: float) -> tuple[float, float, float]:
    minutes, seconds = divmod(angle_deg * 3600, 60)
    degrees, minutes = divmod(minutes, 60)
    return degrees, minutes, seconds


def write_photo(path: Path, pose: Pose, u: float, v: float) -> None:
    """Draws the tent at (u, v), and tags the photo as a DJI drone without RTK does."""
    image = Image.new("RGB", (WIDTH_PX, HEIGHT_PX), "olivedrab")
    ImageDraw.Draw(image).regular_polygon((u, v, 14), n_sides=3, fill="darkorange")

    lat, lon = pose.lat_lon()
    exif = Image.Exif()
    exif[ExifTags.Base.Make] = "DJI"
    exif[ExifTags.Base.Model] = "Simulated"
    gps = exif.get_ifd(ExifTags.IFD.GPSInfo)
    gps[ExifTags.GPS.GPSLatitudeRef] = "N"
    gps[ExifTags.GPS.GPSLatitude] = degrees_minutes_seconds(lat)
    gps[ExifTags.GPS.GPSLongitudeRef] = "E"
    gps[ExifTags.GPS.GPSLongitude] = degrees_minutes_seconds(lon)

    tags = {
        "AbsoluteAltitude": FIELD_AMSL_M + pose.up_m,
        "RelativeAltitude": pose.up_m,
        "GimbalYawDegree": pose.yaw_deg,
        "GimbalPitchDegree": pose.pitch_deg,
        "GimbalRollDegree": pose.roll_deg,
        "CalibratedFocalLength": FOCAL_PX,
        "CalibratedOpticalCenterX": WIDTH_PX / 2,
        "CalibratedOpticalCenterY": HEIGHT_PX / 2,
    }
    attributes = " ".join(f'drone-dji:{name}="{value:+.2f}"' for name, value in tags.items())
    xmp = (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description xmlns:drone-dji="http://www.dji.com/drone-dji/1.0/" {attributes}/>'
        "</rdf:RDF></x:xmpmeta>"
    )
    image.save(path, exif=exif, xmp=xmp.encode())


def write_photos(folder: Path) -> None:
    """Writes three photos, and a marks table with the tent's pixel in each."""
    poses = {
        "DJI_0001.JPG": Pose(north_m=-50, east_m=-15, up_m=60, yaw_deg=0, pitch_deg=-45),
        "DJI_0002.JPG": Pose(north_m=20, east_m=55, up_m=60, yaw_deg=-90, pitch_deg=-50),
        "DJI_0003.JPG": Pose(north_m=45, east_m=-35, up_m=60, yaw_deg=135, pitch_deg=-55),
    }
    folder.mkdir(exist_ok=True)
    rows = ["photo,u,v,point"]
    for name, pose in poses.items():
        pixel = tent_pixel(pose)
        assert pixel, f"{name} does not show the tent"
        u, v = pixel
        write_photo(folder / name, pose, u, v)
        rows.append(f"{name},{u:.0f},{v:.0f},tent")
    (folder / "marks.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")


def write_dem(path: Path) -> None:
    """The field is level within 300 m of the tent. Beyond that, the ground rises 1 m in 10."""
    cells = 201
    cell_deg = 0.0002
    offsets_deg = (np.arange(cells) - cells // 2) * cell_deg
    north_m = offsets_deg[:, None] * 111_200
    east_m = offsets_deg[None, :] * 111_200 * math.cos(math.radians(TENT_LAT))
    heights_m = FIELD_AMSL_M + 0.1 * np.maximum(np.hypot(north_m, east_m) - 300, 0)
    half_deg = cells * cell_deg / 2
    transform = Affine(cell_deg, 0, TENT_LON - half_deg, 0, -cell_deg, TENT_LAT + half_deg)
    layout = {"width": cells, "height": cells, "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", "GTiff", crs="EPSG:4326", transform=transform, **layout) as file:
        file.write(heights_m.astype("float32"), 1)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    write_flight_log(FOLDER / "flight.tlog")
    write_detections(FOLDER / "detections.jsonl")
    write_photos(FOLDER / "photos")
    write_dem(FOLDER / "terrain.tif")
    print(f"Wrote {FOLDER}/. The tent is at {TENT_LAT}, {TENT_LON}, {FIELD_AMSL_M:.0f} m AMSL.")


if __name__ == "__main__":
    main()
