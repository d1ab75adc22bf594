"""What a reader has had to guess is always said: beside an error, or else as a warning, once."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from npc._base.errors import InputError

_pending: ContextVar[list[str] | None] = ContextVar("guesses", default=None)
_said: set[str] = set()


def warn(text: str) -> None:
    """Python shows it on stderr, unless a program has set up logging of its own."""
    if text not in _said:
        _said.add(text)
        logging.getLogger("npc").warning("npc: %s", text)


def guessed(*notes: str) -> None:
    if (pending := _pending.get()) is not None:
        pending += [note for note in notes if note not in pending]
    for note in notes if pending is None else ():
        warn(note)


@contextmanager
def with_guesses(shown: bool = False) -> Iterator[None]:
    """The outermost block speaks for all. `shown`: its own output holds them, if it gets that far."""
    if _pending.get() is not None:
        yield
        return
    notes: list[str] = []
    token = _pending.set(notes)
    try:
        yield
    except InputError as error:
        if notes:
            error.args = (" ".join([str(error) + "." * (str(error)[-1:] not in ".?"), *notes]),)
        raise
    finally:
        _pending.reset(token)
    guessed(*(() if shown else notes))
