"""Keeps the detections that the user has dismissed, in a JSON file beside the marks.

A box is known by its photo and its exact centre, so another flight's boxes are not dismissed with
it, even where its photos have the same names.
"""

from pathlib import Path
from typing import Literal, TypeAlias

from pydantic import BaseModel, ValidationError

from sensorfusion.atomic_files import replace_file
from sensorfusion.errors import InputError, describe
from sensorfusion.interfaces.detectors import Box

BoxKey: TypeAlias = tuple[str, float, float]  # The photo's name, and the column and row.
Dismissed: TypeAlias = frozenset[BoxKey]


class _Stored(BaseModel):
    version: Literal[1]
    boxes: list[BoxKey]


def box_key(photo_name: str, box: Box) -> BoxKey:
    u, v = box.pixel
    return photo_name.encode(errors="replace").decode(), round(u, 1), round(v, 1)


def load_dismissed(path: Path) -> Dismissed:
    try:
        return frozenset(_Stored.model_validate_json(path.read_bytes()).boxes)
    except FileNotFoundError:
        return frozenset()
    except OSError as error:
        raise InputError(f"cannot read {path}: {describe(error)}; check the disk") from error
    except ValidationError as error:
        raise InputError(
            f"{path} is not a list of dismissed detections that this version can read; move it away"
        ) from error


def save_dismissed(path: Path, dismissed: Dismissed) -> None:
    stored = _Stored(version=1, boxes=sorted(dismissed))
    try:
        replace_file(path, stored.model_dump_json().encode() + b"\n")
    except OSError as error:
        raise InputError(
            f"That was not saved, since {path} cannot be written: {describe(error)}."
        ) from error
