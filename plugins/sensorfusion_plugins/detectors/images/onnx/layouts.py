"""Reads a model's outputs as boxes. N is the number of boxes, and C of classes.

    yolov8   (4 + C) × N    centre, size, and each class's score
    yolov5   N × (5 + C)    centre, size, objectness, and each class's score
    corners  N × 6          left, top, right, bottom, score and class, after suppression
    detr     N × (C + 1) logits, the last for "no object"; and N × 4 centres and sizes
    rtdetr   N × C logits, each class by itself; and the same boxes

A layout that is misread would put boxes in wrong places, so whatever does not fit is refused.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sensorfusion.plugin import InputError

Layout: TypeAlias = Literal["yolov8", "yolov5", "corners", "detr", "rtdetr"]
Floats: TypeAlias = NDArray[np.float64]

# Coordinates that are all this small are normalised by the input's size, and are not pixels.
_MAX_NORMALISED = 2.0
_SCORE_SLACK = 1e-3  # Half-precision arithmetic can pass 1 by this much.


class Predictions(NamedTuple):
    corners_px: Floats  # N × 4: left, top, right and bottom, in the model's input.
    scores: Floats
    classes: NDArray[np.intp]


def guess_layout(outputs: Sequence[Floats], class_count: int | None) -> Layout:
    """`outputs` are for a blank image. `class_count` is from the model's names, if it has them."""
    if len(outputs) == 2:
        logits, _ = _logits_and_boxes(outputs)
        sees_nothing = np.mean(logits.argmax(axis=1) == logits.shape[1] - 1) > 0.5
        return "detr" if sees_nothing else "rtdetr"
    table = _one_table(outputs)
    if table.shape[1] == 6 and _holds_corners(table):
        return "corners"
    if table.shape[0] < table.shape[1]:
        return "yolov8"
    if class_count is not None and table.shape[1] == 4 + class_count:
        return "yolov8"
    if class_count is None and _are_normalised(table[:, :4]):
        raise InputError("its output may be read in two ways; give layout=yolov8 or layout=yolov5")
    return "yolov5"


def read_outputs(
    outputs: Sequence[Floats], layout: Layout, size_px: tuple[int, int], class_count: int | None
) -> Predictions:
    """`size_px` is the width and height of the model's input."""
    if not all(np.isfinite(output).all() for output in outputs):
        raise InputError("its output holds NaN or infinity")
    if layout == "corners":
        table = _one_table(outputs)
        if table.shape[1] != 6:
            raise _unknown_layout_error(outputs)
        corners = table[:, :4]
        scores = table[:, 4]
        classes = table[:, 5].astype(np.intp)
    else:
        centred, class_scores = _centred_boxes_and_scores(outputs, layout, class_count)
        half_sizes = centred[:, 2:] / 2
        corners = np.hstack([centred[:, :2] - half_sizes, centred[:, :2] + half_sizes])
        scores = class_scores.max(axis=1)
        classes = class_scores.argmax(axis=1)
    if np.any(scores < -_SCORE_SLACK) or np.any(scores > 1 + _SCORE_SLACK):
        raise InputError(f"read as {layout}, its scores are not from 0 to 1; give another layout=")
    if _are_normalised(corners):
        corners = corners * np.tile(size_px, 2)
    return Predictions(corners, scores.clip(0, 1), classes)


def _centred_boxes_and_scores(
    outputs: Sequence[Floats], layout: Layout, class_count: int | None
) -> tuple[Floats, Floats]:
    if layout == "detr":
        logits, boxes = _logits_and_boxes(outputs)
        weights = np.exp(logits - logits.max(axis=1, keepdims=True))
        return boxes, weights[:, :-1] / weights.sum(axis=1, keepdims=True)
    if layout == "rtdetr":
        logits, boxes = _logits_and_boxes(outputs)
        return boxes, (1 + np.tanh(logits / 2)) / 2  # The logistic function, without overflow.
    table = _one_table(outputs)
    if table.shape[0] < table.shape[1]:  # Every model has more boxes than classes.
        table = table.T
    first_class = 5 if layout == "yolov5" else 4
    class_scores = table[:, first_class:]
    if not class_scores.size or class_count not in (None, class_scores.shape[1]):
        raise _unknown_layout_error(outputs)
    if layout == "yolov5":
        class_scores = class_scores * table[:, 4:5]
    return table[:, :4], class_scores


def _one_table(outputs: Sequence[Floats]) -> Floats:
    if len(outputs) == 1:
        (output,) = outputs
        if output.ndim == 3 and len(output) == 1:
            return np.asarray(output[0])
        if output.ndim == 2 and output.shape[1] == 6:
            return output
    raise _unknown_layout_error(outputs)


def _logits_and_boxes(outputs: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The boxes are second."""
    if len(outputs) == 2 and all(output.ndim == 3 and output.size for output in outputs):
        logits, boxes = outputs
        if boxes.shape == (1, logits.shape[1], 4) and _are_normalised(boxes):
            return logits[0], boxes[0]
    raise _unknown_layout_error(outputs)


def _holds_corners(table: Floats) -> bool:
    """One class of YOLOv5 has six columns too, but its third and fourth are sizes."""
    is_ordered = np.all(table[:, 2:4] >= table[:, :2])
    return bool(is_ordered and np.all(table[:, 5] == table[:, 5].round()))


def _are_normalised(coordinates: Floats) -> bool:
    return bool(np.all(np.abs(coordinates) <= _MAX_NORMALISED))


def _unknown_layout_error(outputs: Sequence[Floats]) -> InputError:
    shapes = " and ".join("×".join(map(str, output.shape)) for output in outputs)
    return InputError(
        f"its output, of shape {shapes}, is not the boxes of a YOLO or DETR model; "
        "export one for detection, and not for masks, poses or classes"
    )
