"""Runs the rerouting controller: `python -m npc._baselines.rerouting FRAMEWORK PORT PLAN EVENTS`."""

import sys
from pathlib import Path

from npc.controller import frameworks

if __name__ == "__main__":
    framework, port, plan, events = sys.argv[1:]
    frameworks.load(framework)
    from npc.protocol._plan import Plan

    app = "npc._baselines.rerouting.app"
    listener = frameworks.listen("127.0.0.1", int(port))
    frameworks.serve(app, listener, plan=Plan.load(Path(plan)), events_file=Path(events))
