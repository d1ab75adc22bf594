"""What the file from `npc mininet` gives to stock `mn`, which takes every name in it for one of its own."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mininet import util

from npc._base.errors import InputError, NpcError, exit_status
from npc._base.words import known
from npc.mininet import ProtectedNet, ProtectedTopo, ProtectionController
from npc.protocol._plan import Plan

__all__ = ["Mininet", "buildTopo", "controllers", "findController", "topos"]


@contextmanager
def _one_line() -> Iterator[None]:
    """`mn` answers an exception by ending every Mininet on the machine, so ours become an exit."""
    try:
        yield
    except NpcError as error:
        print(f"npc: {error}", file=sys.stderr)
        sys.exit(exit_status(error))


def _topo(*numbers: Any, plan: str | None = None, **network: Any) -> ProtectedTopo:
    """`--topo npc,N,T,...`. There a comma ends an option, so a list is written with colons."""
    if len(numbers) > 2 or network.keys() & "nt"[: len(numbers)]:
        raise InputError("only n and t go without their names; write a list with colons, as in protect=2:1:1")
    for name in network.keys() & {"delay", "protect", "demand"}:
        network[name] = str(network[name]).split(":")
    saved = None if plan is None else Plan.load(Path(str(plan)))
    return ProtectedTopo(saved, **dict(zip("nt", numbers, strict=False)) | network)


def buildTopo(table: dict[str, Callable[..., Any]], text: str) -> Any:
    with _one_line():
        known(text.partition(",")[0], table, "topo")
        return util.buildTopo(table, text)


def findController() -> type[ProtectionController]:
    return ProtectionController


class Mininet(ProtectedNet):
    def __init__(self, **options: Any) -> None:
        with _one_line():
            super().__init__(**options)

    def start(self) -> None:
        with _one_line():
            super().start()


topos = {"npc": _topo}
controllers = {"npc": ProtectionController}
