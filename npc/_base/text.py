"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from npc._base.errors import InputError
from npc._base.words import printable

MAX_BYTES = 8 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it starts
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LATIN_1 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]{1,30})["']""")


def read_text(path: Path | str, limit: int = MAX_BYTES, notes: list[str] | None = None) -> str:
    """A file of at most `limit` bytes, with "\\n" ending its lines.

    It may be UTF-8, UTF-16 or UTF-32, or in the encoding that its XML declaration names.
    Any other byte is taken as Windows' Latin-1, which is a guess, so `notes` is told.
    """
    name = printable(str(path))
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{name} is larger than the limit of {limit / 2**20:g} MiB")
    try:
        text = _decode(data)
    except UnicodeError:
        raise InputError(f"{name} is damaged or is not text; save it as UTF-8") from None
    if text is None:
        text = data.decode("utf-8", "surrogateescape").translate(_LATIN_1)
        if notes is not None:
            notes.append(f"{name} is read as Windows-1252; if names look wrong, save it as UTF-8.")
    if "\0" in text:
        raise InputError(f"{name} is not a text file; unpack it, or export it as text")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _decode(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    declared = _XML_ENCODING.match(data)
    named = [declared[1].decode()] if declared and not declared[1].lower().startswith(b"utf") else []
    # UTF-8 goes first: editors convert a file and leave its declaration, and little else is valid UTF-8.
    for encoding in ("utf-8", *named):
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return None
