"""The detector that `--detect MODEL.onnx` gives."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from sensorfusion.plugin import AirframePath, Box, Image, ImageDetector, InputError, Settings
from sensorfusion_plugins.detectors.images.onnx.layouts import Layout, guess_layout, read_outputs
from sensorfusion_plugins.detectors.images.onnx.model import Model
from sensorfusion_plugins.detectors.images.onnx.tiles import Tile, TileBox, merge, tiles_of

_PADDING_LEVEL = 114  # The grey that YOLO models are trained to ignore.
# Merging compares every pair, so only the best boxes of each tile, and of all, take part.
_MAX_BOXES_PER_TILE = 300
_MAX_BOXES_MERGED = 2000


class OnnxSettings(Settings):
    model: AirframePath = Field(description="The model's file. It stands in place of a name.")
    min_score: float = Field(0.25, ge=0, le=1, description="A box that scores less is dropped.")
    classes: str | None = Field(
        None, description="The names or numbers to keep, as in `person+car`. By default, all."
    )
    tile_px: int | None = Field(
        None,
        ge=32,
        le=10_000,
        description="A tile's width. By default it is the model's own, so nothing is shrunk.",
    )
    overlap: float = Field(
        0.2, ge=0, le=0.75, description="The fraction of a tile that overlaps the next."
    )
    layout: Layout | None = Field(
        None, description="How to read the output. By default, its shape tells."
    )
    scaling: Literal["unit", "imagenet"] | None = Field(
        None,
        description="Inputs from 0 to 1, or standardised. By default, only `detr` is standardised.",
    )
    threads: int = Field(0, ge=0, le=256, description="How many cores to use. 0 is all.")


class OnnxDetector(ImageDetector):
    """Your own YOLO or DETR model, run on tiles of the image."""

    Settings = OnnxSettings
    settings: OnnxSettings

    def __init__(self, settings: OnnxSettings) -> None:
        super().__init__(settings)
        self._model = Model(settings.model, settings.threads)
        self._class_count = len(self._model.class_names) or None
        self._wanted = self._class_numbers(settings.classes)
        width, height = self._model.size_px
        tile_width = settings.tile_px or width
        self._tile_size = (tile_width, max(round(tile_width * height / width), 1))

        # One blank tile shows the layout, and any fault, before the first photo is read.
        blank = np.full((height, width, 3), _PADDING_LEVEL, np.uint8)
        outputs = self._model.run(blank, is_standardised=len(self._model.output_names) == 2)
        self._layout = settings.layout or guess_layout(outputs, self._class_count)
        read_outputs(outputs, self._layout, self._model.size_px, self._class_count)
        self._is_standardised = self._layout == "detr"
        if settings.scaling:
            self._is_standardised = settings.scaling == "imagenet"

    def detect(self, image: Image) -> list[Box]:
        height, width = image.shape[:2]
        found = [
            TileBox.of(box, tile, width, height)
            for tile in tiles_of(width, height, self._tile_size, self.settings.overlap)
            for box in self._boxes_in(image, tile)
        ]
        found.sort(key=lambda each: -each.box.score)
        return merge(found[:_MAX_BOXES_MERGED])

    def _boxes_in(self, image: Image, tile: Tile) -> Iterator[Box]:
        """In pixels of the whole image."""
        pixels = image[tile.top : tile.bottom, tile.left : tile.right]
        padded = np.full((*self._tile_size[::-1], 3), _PADDING_LEVEL, np.uint8)
        padded[: pixels.shape[0], : pixels.shape[1]] = pixels
        outputs = self._model.run(padded, self._is_standardised)
        corners_px, scores, classes = read_outputs(
            outputs, self._layout, self._model.size_px, self._class_count
        )
        scale = np.tile(np.divide(self._tile_size, self._model.size_px), 2)
        origin = np.tile(tile[:2], 2)
        corners_px = (corners_px * scale + origin).clip(origin, np.tile(tile[2:], 2))
        has_area = np.all(corners_px[:, 2:] > corners_px[:, :2], axis=1)
        is_kept = has_area & (scores >= self.settings.min_score)
        if self._wanted:
            is_kept &= np.isin(classes, self._wanted)
        kept = np.flatnonzero(is_kept)
        for index in kept[np.argsort(-scores[kept], kind="stable")][:_MAX_BOXES_PER_TILE]:
            number = int(classes[index])
            label = self._model.class_names.get(number, f"class {number}")
            left, top, right, bottom = corners_px[index].tolist()
            yield Box(left, top, right, bottom, float(scores[index]), label)

    def _class_numbers(self, text: str | None) -> list[int]:
        names = self._model.class_names
        number_of = {name.casefold(): number for number, name in names.items()}
        numbers = []
        for word in map(str.strip, text.split("+") if text else ()):
            if word.casefold() in number_of:
                numbers.append(number_of[word.casefold()])
            elif word.isdecimal() and (not names or int(word) in names):
                numbers.append(int(word))
            elif names:
                raise InputError(f"it has no class '{word}'; choose from: {', '.join(number_of)}")
            else:
                raise InputError(f"it does not name its classes; give the number of '{word}'")
        return numbers
