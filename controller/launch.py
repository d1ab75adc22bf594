"""Starts the controller in this process."""

import gc
import importlib.util
import time
from collections.abc import Sequence
from pathlib import Path

from npc._base.errors import PrerequisiteError
from npc.controller import frameworks
from npc.protocol._plan import Plan


def choose_framework(wanted: str | None) -> str:
    installed = [name for name in ("ryu", "os-ken") if importlib.util.find_spec(name.replace("-", "_"))]
    if wanted == "ryu" and wanted not in installed:
        raise PrerequisiteError("Ryu is not installed: start through ./run, or use --framework os-ken")
    if not installed or (wanted and wanted not in installed):
        raise PrerequisiteError("os-ken is not installed: run `pip install os-ken`")
    return wanted or installed[0]


def run_controller(
    plan: Plan, framework: str | None, address: str, port: int, state: Path, event_files: Sequence[Path]
) -> None:
    gc.set_threshold(20_000)  # loading a framework makes many objects and little garbage
    frameworks.load(choose_framework(framework))
    from npc.controller.core import Controller
    from npc.controller.store import Store

    listener = frameworks.listen(address, port)
    store = Store(state, event_files)
    core = Controller(plan, store.load_view(plan), first_poll=time.time_ns() // 100_000)
    frameworks.serve("npc.controller.app", listener, plan=plan, core=core, store=store)
