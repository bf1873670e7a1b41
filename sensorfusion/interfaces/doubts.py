"""Warnings: the doubts about an input that remain in an answer.

A doubt has a stable word, which programs test, and a sentence for people. A fix or track lists the
words in `warnings` and the sentences in `notes`. The manual's page of warnings is made from the
table here.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sensorfusion.interfaces.secrets import redact

# To cover a second plausible reading, give a sigma of its distance divided by this. It then lies
# well inside the ellipse, with room for the ordinary errors.
SIGMAS_TO_COVER = 1.5


class WarningText(NamedTuple):
    meaning: str
    cure: str


WARNINGS: dict[str, WarningText] = {
    "assumed_still": WarningText(
        "it was placed by crossing bearings, which assumes that it is still",
        "if it may be moving, give a range or the height of the ground",
    ),
    "below_ground": WarningText(
        "the aircraft's height is below the ground's, so the point has no ellipse",
        "check the datum of the aircraft's height, and of the DEM",
    ),
    "below_sea_level": WarningText(
        "the ray ends below sea level, where the DEM may show the sea's floor",
        "set terrain.water_level_m = 0 over the sea, or below the ground if it is dry",
    ),
    "blank_direction": WarningText(
        "a cell of direction is blank, so the sensor is taken to face the way that the aircraft does",
        "fill it in, with 0 if that is so",
    ),
    "coarse_position": WarningText(
        "the telemetry rounds the aircraft's coordinates",
        "give `video` the flight log with --log",
    ),
    "dem_unit": WarningText(
        "the DEM is mapped in feet and does not state its height unit, which is taken as feet",
        'set terrain.height_unit to "ft" or "m"',
    ),
    "dem_void": WarningText(
        "the ray comes down in a void or past the DEM's edge, so level ground was assumed",
        "give a DEM that covers the whole site",
    ),
    "gimbal_commanded": WarningText(
        "the gimbal's angles are what the autopilot commanded, which it may not have reached",
        "let it settle, or route the gimbal's own messages here",
    ),
    "gimbal_heading": WarningText(
        "the gimbal's heading differs from the aircraft's, which is a fault unless it can pan",
        "check a known point, and give --heading-from gimbal or aircraft",
    ),
    "gimbal_messages_disagree": WarningText(
        "two of the gimbal's messages give different yaws",
        "check one known point, and set gimbal_frame",
    ),
    "gimbal_yaw_frame": WarningText(
        "the gimbal's yaw holds while the aircraft turns, so it may count from north",
        "route the gimbal's own messages here, or set gimbal_frame",
    ),
    "grazing": WarningText(
        "the ray grazes the ground, so a small error would move the point far",
        "look more steeply, or from another side",
    ),
    "klv_centre": WarningText(
        "the KLV's angles do not point at the frame centre that it states, and either may be wrong",
        "check one known point, and ask the sender whether tag 18 counts from the nose",
    ),
    "klv_no_tilt": WarningText(
        "the KLV gives no pitch or roll of the aircraft, which is taken as level",
        "have the sender add tags 6 and 7",
    ),
    "landmark_unchecked": WarningText(
        "a large correction rests on one landmark, which nothing checks",
        "check its place, and add a second landmark",
    ),
    "landmark_unused": WarningText(
        "a landmark was left out, as it has no fix, or disagrees with the photos or the other landmarks",
        "check its marks and its known place",
    ),
    "marks_disagree": WarningText(
        "some sightings of this point disagree with the rest",
        "check their marks",
    ),
    "match_moved": WarningText(
        "matching moved the camera far from its GNSS position, and either may be wrong",
        "check one known point in the image",
    ),
    "mount_unknown": WarningText(
        "the mount's pitch and roll may count from the body, as a servo's do, or from the horizon",
        'let the parameters be read, or set gimbal_frame to "body" or "level"',
    ),
    "moved": WarningText(
        "this target was declared still, but its sightings show that it moves",
        "go by the track's latest place, or check latency_s and the mount with `calibrate`",
    ),
    "no_heading": WarningText(
        "no heading or yaw was given, so the sensor is taken to face north",
        "give heading",
    ),
    "no_terrain": WarningText(
        "there is no DEM under the ray, so level ground was assumed at take-off height",
        "give a DEM with --dem, or run `sensorfusion terrain fetch`",
    ),
    "not_anchored": WarningText(
        "heights are not anchored, as the take-off point or the DEM's height there is unknown",
        "start the run before take-off, with a DEM that covers the take-off point",
    ),
    "not_matched": WarningText(
        "the photo matched no other, so its pose is not adjusted",
        "give the photos that overlap it, taken from other places",
    ),
    "off_ground": WarningText(
        "the sightings cross far above or below the ground",
        "unless the target is on a roof or a mast, check its marks and the height datum",
    ),
    "over_void": WarningText(
        "the ray passes low over a void in the DEM, which may hide nearer ground",
        "give a second DEM that fills the void",
    ),
    "photo_altitude": WarningText(
        "the photo's altitude is from a barometer, and nothing checks it against the ground",
        "use the camera's own file, which has a height above take-off, with --takeoff",
    ),
    "photo_angles": WarningText(
        "it is not known whether this model counts pitch from straight down, as was assumed",
        "check one known point in the image",
    ),
    "photo_camera_unlisted": WarningText(
        "the camera file is not used",
        "list this camera in it, or leave out --cameras",
    ),
    "photo_clock": WarningText(
        "the photo was found in the log by the camera's clock, which nothing checks",
        "check one known point, and give --offset, which may be 0",
    ),
    "photo_cropped": WarningText(
        "the photo was cut to 16:9 after it was taken, and the cut is taken as centred",
        "use the camera's own file",
    ),
    "photo_datum": WarningText(
        "the photo and the DEM may differ in datum",
        "state --datum or --takeoff, or --set terrain.datum=ellipsoid if the DEM is ellipsoidal",
    ),
    "photo_edited": WarningText(
        "the photo was edited, so only the camera's line of sight can be located",
        "use the camera's own file",
    ),
    "photo_gps_invalid": WarningText(
        "the photo's GPS status is invalid, as it is on some good DJI photos",
        "check the place",
    ),
    "photo_heading": WarningText(
        "the gimbal cannot pan, yet its heading differs from the aircraft's",
        "check a known point, and give --heading-from or --heading-offset",
    ),
    "photo_height": WarningText(
        "the photo's height and the ground's cannot both be right",
        "state --datum or --takeoff, or --set terrain.datum=ellipsoid if the DEM is ellipsoidal",
    ),
    "photo_lens": WarningText(
        "two sources give different focal lengths for this photo",
        "give the right lens with --hfov, or correct the camera file",
    ),
    "photo_no_gimbal_yaw": WarningText(
        "this camera records no gimbal yaw, so the aircraft's heading stands in for it",
        "check one known point in the image",
    ),
    "photo_pairing": WarningText(
        "these photos could fit another flight's triggers too, and the camera's clock does not settle it",
        "check that the log is this flight's; then give all of its photos, or the clock's --offset",
    ),
    "photo_reader": WarningText(
        "the plugin that read the photo has a doubt",
        "check one known point in the image",
    ),
    "photo_resaved": WarningText(
        "another program saved this photo, and may have turned it",
        "use the camera's own file, or say whether it was turned with --turned 0 or 180",
    ),
    "photo_upside_down": WarningText(
        "the camera is marked as upside down",
        "check one known point in the image",
    ),
    "pitch_trim_unknown": WarningText(
        "ArduPlane takes a trim off the pitch that it sends, and the trim is not known",
        "let the parameters be read, stream ATTITUDE_QUATERNION, or replay the .bin log",
    ),
    "short_baseline": WarningText(
        "its views were taken close together, so its distance is only rough",
        "mark it in a photo from another side, or give a DEM",
    ),
    "supplied_angles": WarningText(
        "the camera's angles are the ones that you gave, and are taken to hold throughout",
        "use them only where the camera held steady, or give `video` the flight log with --log",
    ),
    "takeoff_mismatch": WarningText(
        "the autopilot and the DEM disagree about the height of the take-off point",
        'terrain.anchor = "takeoff" cancels most of that',
    ),
    "takeoff_unknown": WarningText(
        "the take-off point is unknown, and is taken to be as high as the ground below the aircraft",
        "give its height with --takeoff",
    ),
    "two_views": WarningText(
        "two views with no known ground cannot check each other, so a wrong mark would not show",
        "mark it in a third photo from another side, or give a DEM",
    ),
    "unknown_declination": WarningText(
        "the heading is magnetic, and the site's declination is unknown",
        "set declination_deg for the compass in the airframe file",
    ),
    "video_lens": WarningText(
        "the lens is reckoned from a nominal focal length, and the video may be cropped or zoomed further",
        "give the video's own field of view with --hfov",
    ),
    "video_offset": WarningText(
        "the video's own positions do not fit the log's at this offset",
        "check --offset, or leave it out",
    ),
    "weak_match": WarningText(
        "the point was not found in a neighbouring photo, so its distance rests on the ground's height",
        "mark it in a second photo too",
    ),
    "zoom_unknown": WarningText(
        "a camera that no sensor names reports another field of view than this lens has",
        "set the sensor's camera_component",
    ),
}


@dataclass(frozen=True, slots=True)
class Doubt:
    """One warning. A plugin may use a word of its own, with a `detail` and a `cure`."""

    word: str
    detail: str = ""  # the figures of this case
    cure: str = ""  # replaces the table's, where this case has a more exact one

    @property
    def sentence(self) -> str:
        text = WARNINGS.get(self.word)
        if text is None:
            meaning = self.detail or self.word
            cure = self.cure
        else:
            meaning = f"{text.meaning} ({self.detail})" if self.detail else text.meaning
            cure = self.cure or text.cure
        return redact(f"warning: {meaning}; {cure}" if cure else f"warning: {meaning}")


def latest_of_each(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """One doubt for each word: the last, whose figures are the newest."""
    return tuple({doubt.word: doubt for doubt in doubts}.values())


def words_of(doubts: Iterable[Doubt]) -> tuple[str, ...]:
    """The value of a record's `warnings`: each word once, in the order given."""
    return tuple({doubt.word: None for doubt in doubts})


def sentences_of(doubts: Iterable[Doubt]) -> tuple[str, ...]:
    """What the doubts add to a record's `notes`."""
    return tuple({doubt.sentence: None for doubt in doubts})
