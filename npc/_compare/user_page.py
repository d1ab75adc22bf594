"""Puts a comparison into a user's own Markdown page. The rest of the page stays as it is, byte for byte."""

import re
from pathlib import Path

from npc._base.errors import InputError
from npc._base.files import write_atomically
from npc._base.text import read_text
from npc._base.words import printable
from npc._compare.results import Comparison
from npc._compare.tables import markdown

_BLOCK = re.compile(rb"(<!-- npc compare(: all)? -->(\r\n?|\n)).*?(<!-- end of npc compare -->)", re.S)
_IMAGE = re.compile(r"\]\(((?:[\w-]+/)*(?:comparison|delivery|capacity)\.(?:png|svg))\)")


def read_page(page: Path) -> bytes:
    """A page in UTF-16 or UTF-32 becomes UTF-8."""
    converted = read_text(page).encode()
    for content in (page.read_bytes(), converted):
        if _BLOCK.search(content):
            return content
    markers = "a line <!-- npc compare --> and a line <!-- end of npc compare -->"
    raise InputError(f"{printable(str(page))} has no place for the table: add {markers}")


def update_page(page: Path, results: Comparison, directory: Path) -> None:
    """Replace what stands between the markers, and those of our plots that the page shows."""

    def filled(block: re.Match[bytes]) -> bytes:
        start, everything, line_end, end = block.groups()
        return start + markdown(results, bool(everything)).encode().replace(b"\n", line_end) + end

    write_atomically(page, _BLOCK.sub(filled, read_page(page)))
    for link in _IMAGE.findall(read_text(page)):
        if (plot := directory / Path(link).name).exists():
            write_atomically(page.parent / link, plot.read_bytes())
