"""Decodes photos for the browser, in bounded memory: previews, full-resolution tiles and crops.

The browser never gets a photo's own file. It could turn the image differently from the reader
that gave the pose, and a click would then land on another pixel.

A box is a left, top, right and bottom in the photo as it is shown, counted from its corner.
"""

import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from math import ceil, floor, sqrt
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from sensorfusion import MarkablePhoto
from sensorfusion.plugin import InputError

THUMBNAIL_PX = 256
# A preview's longer side is between this and twice this, a size that a JPEG decodes to directly.
PREVIEW_PX = 1300
TILE_PX = 512
# Pillow keeps four bytes a pixel. A larger JPEG is decoded at half or a quarter of its size.
MAX_DECODED_PIXELS = 52_000_000
_KEPT_FRAMES = 3  # The open one, the one before, and the next, which the page fetches ahead.
# A decoder takes the GIL after each block, which delays clicks. Pillow's own blocks are only 64 kB.
_DECODED_BLOCK_BYTES = 4_000_000
_JPEG_QUALITY = 88
_JPEG_FORMATS = ("JPEG", "MPO")
# Pillow hands some other formats to outside programs.
_FORMATS = ("JPEG", "TIFF", "PNG", "WEBP")
# The transpose that turns an image upright, for each EXIF orientation.
_TRANSPOSES = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_ORIENTATION_TAG = 0x0112

# MAX_DECODED_PIXELS is the limit here, and a JPEG can stay under it by being decoded small.
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)

Box = tuple[float, float, float, float]


class PhotoImages:
    """Each method gives a JPEG, or raises InputError. They may be called from any thread."""

    def __init__(self) -> None:
        # Only one photo at a time is held at a large size. It is the one that is zoomed into.
        self._large_lock = threading.Lock()
        self._large: tuple[Path, Image.Image] | None = None

    def whole(self, photo: MarkablePhoto, at_least_px: int) -> bytes:
        """The photo, shrunk by a whole factor that leaves its longer side at least this long."""
        with self._decoded(photo, self._scale_for(photo, at_least_px)) as image:
            return _jpeg(image.reduce(max(max(image.size) // at_least_px, 1)))

    def tile(self, photo: MarkablePhoto, shrink: int, column: int, row: int) -> bytes:
        """A square of `shrink` × TILE_PX pixels, or what the photo has of it."""
        width, height = _size_of(photo)
        span_px = shrink * TILE_PX
        left = column * span_px
        top = row * span_px
        right = min(left + span_px, width)
        bottom = min(top + span_px, height)
        if left >= right or top >= bottom:
            raise InputError("That tile lies outside the photo.")
        size = (ceil((right - left) / shrink), ceil((bottom - top) / shrink))
        with self._decoded(photo, 1.0) as image:
            return _jpeg(_cut(image, (left, top, right, bottom), width, size))

    def crop(
        self, photo: MarkablePhoto, pixel: tuple[float, float], span_px: float, size_px: int
    ) -> bytes:
        """A square with the pixel at its centre. It is black beyond the photo's edge."""
        width, height = _size_of(photo)
        u, v = pixel
        if not (-1 <= u <= width and -1 <= v <= height and 1 <= span_px <= max(width, height)):
            raise InputError("That crop lies outside the photo.")
        left = u + 0.5 - span_px / 2
        top = v + 0.5 - span_px / 2
        with self._decoded(photo, min(size_px / span_px, 1.0)) as image:
            box = (left, top, left + span_px, top + span_px)
            return _jpeg(_cut(image, box, width, (size_px, size_px)))

    def _scale_for(self, photo: MarkablePhoto, at_least_px: int) -> float:
        with _opened(photo.path) as file:
            return min(at_least_px / max(file.size), 1.0)

    @contextmanager
    def _decoded(self, photo: MarkablePhoto, scale: float) -> Iterator[Image.Image]:
        """The photo as it is shown, at no less than `scale` of its size if memory allows."""
        with _opened(photo.path) as file:
            if _shrinks_as_it_decodes(file) and scale <= 0.5:
                yield _decode(file, photo.orientation, scale)
                return
            with self._large_lock:
                if self._large is None or self._large[0] != photo.path:
                    self._large = None  # Its memory is freed before the next one's is taken.
                    self._large = (photo.path, _decode(file, photo.orientation, 1.0))
                yield self._large[1]


class FrameImages(PhotoImages):
    """The frames of videos. `pixels_of` decodes the one with an index."""

    def __init__(self, pixels_of: Callable[[int], Any]) -> None:
        super().__init__()
        self._frame = lru_cache(_KEPT_FRAMES)(lambda index: Image.fromarray(pixels_of(index)))

    def _scale_for(self, photo: MarkablePhoto, at_least_px: int) -> float:
        return 1.0  # A video decodes only at its own size.

    @contextmanager
    def _decoded(self, photo: MarkablePhoto, scale: float) -> Iterator[Image.Image]:
        with self._large_lock:
            frame = self._frame(photo.index)
        yield frame


def _size_of(photo: MarkablePhoto) -> tuple[int, int]:
    if photo.size is None:
        raise InputError("This photo's tags cannot be read, so it is shown only whole.")
    return photo.size


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    if not path.is_file():  # Opening a pipe or a device could wait for ever.
        raise InputError("This photo's file is gone. Is its card still in?")
    try:
        with path.open("rb") as stream:
            file = Image.open(stream, formats=_FORMATS)
            file.decodermaxblock = _DECODED_BLOCK_BYTES
            yield file
    except InputError:
        raise
    except Image.DecompressionBombError as error:
        raise _too_large() from error
    except UnidentifiedImageError as error:
        raise InputError("This file is not a photo, or is damaged. Copy it again.") from error
    except Exception as error:  # Pillow's decoders raise many kinds.
        raise InputError(f"This photo is damaged: {error}. Copy it again.") from error


def _too_large() -> InputError:
    return InputError("This photo is too large to show. Save a smaller copy that keeps its tags.")


def _shrinks_as_it_decodes(file: Image.Image) -> bool:
    """A progressive JPEG needs memory for its full size, however small the result."""
    return file.format in _JPEG_FORMATS and not file.info.get("progressive")


def _decode(file: Image.Image, orientation: int, scale: float) -> Image.Image:
    pixel_count = file.width * file.height
    if pixel_count > MAX_DECODED_PIXELS:
        if not _shrinks_as_it_decodes(file):
            raise _too_large()
        # A JPEG shrinks only by halves, so this much may have to be given up.
        scale = min(scale, sqrt(MAX_DECODED_PIXELS / pixel_count) / 2)
    file.draft(None, (ceil(file.width * scale), ceil(file.height * scale)))
    # Pillow turns a TIFF by its own tag as it loads it, and no other format.
    is_turned = file.format == "TIFF" and file.getexif().get(_ORIENTATION_TAG) == orientation
    file.load()
    image = _eight_bit(file)
    if orientation in _TRANSPOSES and not is_turned:
        image = image.transpose(_TRANSPOSES[orientation])
    return image


def _eight_bit(image: Image.Image) -> Image.Image:
    """A thermal camera's raw values are stretched to fill the range from black to white."""
    if image.mode in ("RGB", "L"):
        return image
    if not image.mode.startswith(("I", "F")):
        return image.convert("RGB")
    values = np.nan_to_num(np.array(image, np.float32), copy=False, posinf=0, neginf=0)
    values -= values.min()
    values *= 255 / (values.max() or 1)
    return Image.fromarray(values.astype(np.uint8))


def _cut(image: Image.Image, box: Box, full_width_px: int, size: tuple[int, int]) -> Image.Image:
    """`image` may have been decoded smaller than the photo, in whose pixels the box is."""
    left, top, right, bottom = (edge * image.width / full_width_px for edge in box)
    x = floor(left)
    y = floor(top)
    # Cropping pads what lies beyond the edge, and resizing then takes the fractions of pixels.
    part = image.crop((x, y, ceil(right), ceil(bottom)))
    return part.resize(size, box=(left - x, top - y, right - x, bottom - y))


def _jpeg(image: Image.Image) -> bytes:
    stream = io.BytesIO()
    # Colour is kept at full resolution, since a jacket may be only a few pixels wide.
    image.save(stream, "JPEG", quality=_JPEG_QUALITY, subsampling=0)
    return stream.getvalue()
