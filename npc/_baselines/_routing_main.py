"""Runs the rerouting controller: `python -m npc._baselines._routing_main FRAMEWORK PORT PLAN EVENTS`."""

import sys
from pathlib import Path

from npc.controller import _framework

if __name__ == "__main__":
    framework, port, plan, events = sys.argv[1:]
    _framework.load(framework)
    from npc.protocol._plan import Plan

    app = "npc._baselines._routing_app"
    listener = _framework.listen("127.0.0.1", int(port))
    _framework.serve(app, listener, plan=Plan.load(Path(plan)), events_file=Path(events))
