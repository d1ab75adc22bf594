"""Text files as people save them."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from pathlib import Path

from npc._base.errors import InputError
from npc._base.guesses import guessed
from npc._base.words import printable

MAX_BYTES = 8 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it starts
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKED = ((rb"\x1f\x8b", gzip.open), (rb"BZh[1-9]1AY&SY", bz2.open), (rb"\xfd7zXZ\0", lzma.open))
_NOT_TEXT = (
    (rb"PK\x03\x04", "a ZIP archive or a spreadsheet"),
    (rb"\xd0\xcf\x11\xe0", "an old Office file"),
    (rb"%PDF-", "a PDF"),
    (rb"\x89PNG|\xff\xd8\xff", "a picture"),
    (rb"(?s).{257}ustar[\0 ]", "a tar archive"),
    (rb"\x80[\x02-\x05]", "a Python pickle"),
)
_LATIN_1 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_OTHER_SCRIPTS = [
    "gb18030",
    "big5",
    "cp932",
    "euc_jp",
    "cp949",
    "cp1251",
    "koi8_r",
    "cp1253",
    "cp1255",
    "cp1256",
]
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]{1,30})["']""")


def read_text(
    path: Path | str,
    limit: int = MAX_BYTES,
    notes: list[str] | None = None,
    encoding: str | None = None,
    remedy: str = "save it as UTF-8",
) -> str:
    """A file of at most `limit` bytes, maybe compressed, with "\\n" ending its lines.

    It may be UTF-8, UTF-16 or UTF-32, or in the encoding that its XML declaration names. Any other is a
    guess unless it is given, so `notes` is told, or else the user.
    """
    name, data = printable(str(path)), _read_bytes(path, limit)
    try:
        text = _decode(data, encoding)
    except LookupError:
        raise InputError(f"there is no encoding {printable(encoding or '')!r}; try cp1251 or gbk") from None
    except ValueError:
        raise InputError(f"{name} is damaged or is not {encoding or 'text'}; {remedy}") from None
    if text is None and b"\0" not in data:
        text, found = _guess(data)
        note = f"{name} is read as {found}; if names look wrong, {remedy}."
        (guessed if notes is None else notes.append)(note)
    if text is None or "\0" in text:
        raise InputError(f"{name} is not a text file; unpack it, or export it as text")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _read_bytes(path: Path | str, limit: int) -> bytes:
    name = printable(str(path))
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
    for start, unpack in _PACKED:
        if len(data) <= limit and re.match(start, data):
            try:
                data = unpack(io.BytesIO(data)).read(limit + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                raise InputError(f"{name} is compressed, and damaged or cut short") from None
    if len(data) > limit:
        raise InputError(f"{name} is larger than the limit of {limit / 2**20:g} MiB")
    if kind := next((kind for start, kind in _NOT_TEXT if re.match(start, data)), None):
        raise InputError(f"{name} is not a text file but {kind}; unpack it, or export it as text")
    return data


def _decode(data: bytes, given: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if given:
        return data.decode(given)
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


def _guess(data: bytes) -> tuple[str, str]:
    """Western accents stand alone among plain letters, and the bytes of other scripts come in runs."""
    western = data.decode("utf-8", "surrogateescape")
    runs = re.findall("[\udc80-\udcff]+", western)
    if 2 * sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", data)[:2000])
        sample = b" ".join([words] * (1 + 200 // len(words)))  # it judges short texts badly
        for match in from_bytes(sample, cp_isolation=_OTHER_SCRIPTS):
            try:
                return data.decode(match.encoding), match.encoding
            except UnicodeError:
                continue
    return western.translate(_LATIN_1), "Windows-1252"
