"""A Ryu app that gives a busy connection more working rounds. See docs/apps.md.

npc up --app examples/busy_first.py
"""

from ryu.base import app_manager
from ryu.controller.handler import set_ev_cls

from npc import apps


class BusyFirst(app_manager.RyuApp):
    favourite = None

    @set_ev_cls(apps.EventLoad)  # once a second
    def on_load(self, ev):
        packets = {each.paths: each.ab + each.ba for each in ev.connections}
        busiest = max(packets, key=packets.get)
        is_busy = packets[busiest] > max(100, sum(packets.values()) / 2)
        favourite = busiest if is_busy else None
        if favourite != self.favourite:
            self.favourite = favourite
            paths = range(1, apps.roles()["n"] + 1)
            apps.set_priorities(demand=[3 if is_busy and path in busiest else 1 for path in paths])
            self.logger.info("favoured paths: %s", favourite)

    @set_ev_cls(apps.EventPathDown)
    def on_path_down(self, ev):
        self.logger.info("path %d is down (%s), and the margin is %d", ev.path, ev.cause, ev.margin)
