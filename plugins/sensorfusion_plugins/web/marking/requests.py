"""What the marking page's routes accept, in a JSON body or in the query."""

from typing import Literal

from pydantic import Field

from sensorfusion_plugins.web.fields import Fields


class NewMark(Fields):
    photo: int
    u: float
    v: float
    target: int | None = None  # One of its marks. None starts a new target.


class MarkChange(Fields):
    """Either `u` and `v`, or `target`."""

    u: float | None = None
    v: float | None = None
    target: int | None = None


class KnownPlace(Fields):
    """As the user typed it."""

    place: str
    height: str = ""


class TargetChange(Fields):
    """Either `name`, or `known`."""

    name: str | None = None
    known: KnownPlace | None = None


class Matching(Fields):
    is_on: bool


class Verdict(Fields):
    key: str  # The candidate's.
    verdict: Literal["confirm", "dismiss"]


class StateQuery(Fields):
    known: int | None = None  # The revision that the page has.


class PhotosQuery(Fields):
    first: int = Field(0, alias="from", ge=0)


class AppearanceQuery(Fields):
    """Either `target`, or `lat` and `lon`."""

    target: int | None = None
    lat: float = Field(0.0, ge=-90, le=90)
    lon: float = Field(0.0, ge=-180, le=180)
    among: int | None = Field(None, ge=0)  # Only this many photos are searched, from the first.


class CropQuery(Fields):
    u: float
    v: float
    span: float
    run: str = ""
