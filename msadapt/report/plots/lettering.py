"""Users' labels as literal text: fonts that have their characters, widths and line breaks."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.textpath import text_to_path

SIZE = 9.0
_MOST_LINES = 4
# Hinting and other renderers make text a little wider than its outlines.
_SLACK = 1.05


def line_height(size: float = SIZE) -> float:
    """In inches."""
    return 1.3 * size / 72


def literal(text: str, size: float = SIZE) -> dict[str, Any]:
    """The properties of a matplotlib text that shows `text` character for character."""
    text = "".join(map(_drawable, text))
    families = dict.fromkeys(family for char in text for family in _families(char) or ())
    return {
        "text": text,
        "fontsize": size,
        "fontfamily": sorted(families or rcParams["font.family"], key=_is_last_resort),
        "parse_math": False,
        "usetex": False,
    }


def width(text: str, size: float = SIZE) -> float:
    """Of the longest line, in inches."""
    lines = "".join(map(_drawable, text)).split("\n")
    ems = max(sum(_advance(char, _families(char)) for char in line) for line in lines)
    return _SLACK * ems * size / 72


def height(text: str, size: float = SIZE) -> float:
    """Of all the lines, in inches."""
    return (1 + text.count("\n")) * line_height(size)


def wrap(text: str, inches: float, size: float = SIZE) -> str:
    """Break lines after spaces, underscores and arrows, and inside words that are too long."""
    lines = [""]
    for word in re.split(r"(?<= )|(?<=\w_)|(?<=->)", text.replace("\n", " ")):
        for piece in [word] if width(word.rstrip(), size) <= inches else word:
            if lines[-1] and width((lines[-1] + piece).rstrip(), size) > inches:
                lines.append("")
            lines[-1] += piece
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [lines[_MOST_LINES - 1][:-2] + "…"]
    return "\n".join(line.rstrip() for line in lines)


def _drawable(char: str) -> str:
    """The character, or its escape if no font has it."""
    if char != "\n" and (unicodedata.category(char) in ("Cc", "Cs") or _families(char) is None):
        return ascii(char)[1:-1]
    return char


def _families(char: str) -> tuple[str, ...] | None:
    usual = tuple(rcParams["font.family"])
    return usual if char.isascii() else _with_fallback(char, usual)


@lru_cache(maxsize=4096)
def _with_fallback(char: str, usual: tuple[str, ...]) -> tuple[str, ...] | None:
    plain = (font for font in fontManager.ttflist if (font.style, font.weight) == ("normal", 400))
    installed = sorted(sorted({font.name for font in plain}), key=_is_last_resort)
    for family in (usual[0], "DejaVu Sans", *installed):
        try:
            if get_font(findfont(FontProperties(family=[family]))).get_char_index(ord(char)):
                return tuple(dict.fromkeys((*usual, family)))
        except (OSError, RuntimeError):  # an installed font that FreeType cannot read
            continue
    return None


def _is_last_resort(family: str) -> bool:
    """That font has a placeholder for every character, which keeps the text whole in SVG."""
    return family.startswith("Last Resort")


@lru_cache(maxsize=4096)
def _advance(char: str, families: tuple[str, ...]) -> float:
    """In ems. The bars make spaces count."""
    font = FontProperties(family=list(families), size=1)
    between, bars = (
        text_to_path.get_text_width_height_descent(text, font, False)[0]
        for text in (f"|{char}|", "||")
    )
    return between - bars
