"""The words of messages: counts, lists, suggestions, and users' text made safe to show."""

import difflib
import unicodedata
from collections.abc import Collection, Sequence

from npc._base.errors import InputError


def known(name: str, names: Collection[str], kind: str) -> str:
    """`name`, if it is one of `names`."""
    if name in names:
        return name
    if isinstance(name, str) and (composed := unicodedata.normalize("NFC", name)) in names:
        return composed
    if near := difflib.get_close_matches(str(name), names, n=1):
        raise InputError(f"there is no {kind} {name!r}; did you mean {near[0]!r}?")
    choices = ", ".join(map(repr, list(names)[:8])) + (", ..." if len(names) > 8 else "")
    raise InputError(
        f"there is no {kind} {name!r}; " + (f"choose from {choices}" if names else "there are none")
    )


def listing(items: Sequence[str], most: int = 8) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def printable(text: str) -> str:
    """One line that a terminal shows and does not obey."""
    line = " ".join(text.split())
    if line.isprintable():
        return line
    return "".join("\ufffd" if unicodedata.category(char)[0] == "C" else char for char in line)


def caseless(name: str) -> str:
    """The same for names that differ only in case, or in how Unicode spells them."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
