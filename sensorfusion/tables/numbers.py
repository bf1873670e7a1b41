"""Numbers and lengths as people type them. A fault raises ValueError, saying what to write."""

import re
from collections.abc import Iterable
from math import isinf

FOOT_M = 0.3048
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# A T after it says that a heading counts from true north.
_DEGREES = re.compile(r"(?<=[\d.]) ?((°|º|˚|deg|degrees) ?(t|true)?|t|true)$", re.IGNORECASE)
_UNICODE_MINUS = "\u2212"
# "km" must be tried before "m", which it ends with.
_UNITS_M = {"ft": FOOT_M, "feet": FOOT_M, "'": FOOT_M, "km": 1000.0, "m": 1.0}


# A thousands mark has three digits after it, and no more than three before.
_DECIMAL_MARK = re.compile(r"(?<=\d)[.,](?=(?:\d{1,2}|\d{4,})(?![\d.,]))|(?<=\d{4})[.,]")
_FEW_THOUSANDS = re.compile(r"[1-9][.,]\d{3}")
_SPACE_LIKE_MARKS = " '\u00a0\u2009\u202f\u2019"


class AmbiguousNumberError(ValueError):
    """A number such as 1,234, whose comma may mark either thousands or decimals."""


def thousands_marks(cells: Iterable[str]) -> str:
    """The characters that group digits in a table, as far as its decimal marks show."""
    decimal_marks = {mark for cell in cells for mark in _DECIMAL_MARK.findall(cell)}
    if decimal_marks == {"."}:
        return _SPACE_LIKE_MARKS + ","
    if decimal_marks == {","}:
        return _SPACE_LIKE_MARKS + "."
    return _SPACE_LIKE_MARKS


def may_be_thousands(text: str, marks: str) -> bool:
    """True for a number such as "1,250", in a table that does not show its decimal mark."""
    return marks == _SPACE_LIKE_MARKS and _FEW_THOUSANDS.fullmatch(text) is not None


def ungrouped(text: str, marks: str) -> str:
    """Takes the marks out of a number such as "1,250.5 ft". Other text is left as it is."""
    grouped = re.match(rf"[-+\u2212]?[1-9]\d{{0,2}}([{marks}])\d{{3}}(?:\1\d{{3}})*(?!\d)", text)
    if grouped is None:
        return text
    return grouped[0].replace(grouped[1], "") + text[grouped.end() :]


def parse_number(text: str, has_decimal_commas: bool = False) -> float:
    """Takes a decimal comma wherever it cannot be a thousands mark, and a degree sign."""
    word = text.strip().lower().replace(_UNICODE_MINUS, "-").rstrip("°º ")
    if word.count(",") == 1 and "." not in word:
        if not has_decimal_commas and _THOUSANDS.fullmatch(word):
            raise AmbiguousNumberError(
                f"'{text}' could be read two ways; write it with a point, or no comma"
            )
        word = word.replace(",", ".")
    if not _NUMBER.fullmatch(word) or isinf(float(word)):
        raise ValueError(f"'{text[:40]}' is not a number; write one such as 12.5")
    return float(word)


def parse_angle(text: str, has_decimal_commas: bool = False, unit_deg: float = 1.0) -> float:
    """In degrees. It is in units of `unit_deg`, unless it ends in a word or sign for degrees."""
    number, unit_count = _DEGREES.subn("", text.strip())
    return parse_number(number, has_decimal_commas) * (1.0 if unit_count else unit_deg)


def parse_length_m(text: str, has_decimal_commas: bool = False, unit_m: float = 1.0) -> float:
    """It is in units of `unit_m`, unless it ends in m, ft or km."""
    word = text.strip().lower()
    unit = next((unit for unit in _UNITS_M if word.endswith(unit)), "")
    try:
        number = parse_number(word.removesuffix(unit), has_decimal_commas)
    except AmbiguousNumberError:
        raise
    except ValueError:
        raise ValueError(f"'{text[:40]}' is not a length; write one such as 120 or 400ft") from None
    return number * _UNITS_M.get(unit, unit_m)
