"""Finds fonts for users' text, which may be in any script."""

import functools
import os
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.text import Text

from npc._base.guesses import warn

_USUAL = "DejaVu Sans"


@functools.cache
def _family_with(character: str) -> str | None:
    """Among all that are installed, even since matplotlib made its list."""
    for file in (font_manager.findfont(_USUAL), *_installed()):
        with suppress(OSError, RuntimeError):
            font = font_manager.get_font(file)
            if font.get_char_index(ord(character)) and font.scalable and "Color" not in font.family_name:
                font_manager.fontManager.addfont(os.fspath(file))
                return font.family_name
    return None


@functools.cache
def _installed() -> list[str]:
    return sorted(font_manager.findSystemFonts())


def fit_font(text: Text, is_drawn: bool = True) -> None:
    """It `is_drawn` unless the viewer will choose the fonts."""
    families = {
        character: _family_with(character) for character in text.get_text() if not character.isascii()
    }
    if further := sorted({family for family in families.values() if family} - {_USUAL}):
        text.set_fontfamily([_USUAL, *further])
    if is_drawn and None in families.values():
        warn("some labels show boxes, as no font has their characters: install one, such as fonts-noto-cjk")
