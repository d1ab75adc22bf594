"""Mininet's own commands, made to fit a testbed's plan."""

import atexit
import io
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet.log import lg

from npc._base.errors import InputError
from npc._base.words import known
from npc._lab.careful_cli import CLI
from npc._traffic.ends import End
from npc._traffic.iperf import iperf_once
from npc.protocol._plan import Plan
from npc.topo.network.habits import seconds_in

_IPERF_PORT = 5299  # beside the user's own server
_TAKE_HOSTS = ("ping", "ping6", "iperf", "iperf3", "traceroute")


class MininetPrompt(CLI):
    helpStr = re.sub("h[12]", "a1", CLI.helpStr).replace("h3", "b1")

    def __init__(self, net: Any, plan: Plan, interactive: bool) -> None:
        self._plan, self._interactive = plan, interactive
        self.arguments: dict[str, Sequence[Sequence[str]]] = {"iperf": [list(plan.hosts)] * 2}
        assert isinstance(sys.stdout, io.TextIOWrapper)
        sys.stdout.reconfigure(line_buffering=True)
        lg.handlers[0].setStream(sys.stdout)
        # Mininet forwards its input to a running command; a script's commands get none.
        super().__init__(net, stdin=sys.stdin if interactive else os.fdopen(os.pipe()[0]))

    def initReadline(self) -> None:
        if self._interactive:
            with suppress(OSError):
                super().initReadline()

    def run(self) -> None:
        """Mininet's constructor would start the prompt; `_interact` does."""

    def _interact(self) -> None:
        super()._interact()
        with suppress(OSError):
            atexit._run_exitfuncs()  # saves the history; this process will not exit in the usual way

    def default(self, line: str) -> None:
        first, *rest = line.split()
        if first in self.mn and rest and rest[0] in _TAKE_HOSTS:
            for word in rest[1:]:
                if re.fullmatch(r"[abh]\d+", word):
                    known(word, self._plan.hosts, "host")
            if rest[0] == "ping6" or "-6" in rest:
                hosts = self._plan.hosts
                line = " ".join([first, *(hosts[word].ipv6 if word in hosts else word for word in rest)])
        super().default(line)

    def completedefault(self, text: str, line: str, begin: int, _end: int) -> list[str]:
        command, *before = line[:begin].split()
        places = self.arguments.get(command)
        choices = list(self.mn) if places is None else [*places, *[()] * (len(before) + 1)][len(before)]
        return [f"{choice} " for choice in choices if choice.startswith(text)]

    def do_help(self, line: str) -> None:
        """Describe the commands.
        Usage: help [COMMAND]"""
        if not line:
            super().do_help(line)
            return
        text = getattr(self, f"do_{known(line, self.completenames(''), 'command')}").__doc__
        if "Usage: " not in text and (usage := self._usage(line)):
            text += f"\nUsage: {usage}"
        print("\n".join(row.strip() for row in text.splitlines()))

    def do_pingall(self, line: str) -> None:
        """Ping across every connection, both ways. Hosts of different pairs have no route to each other.
        Usage: pingall [TIMEOUT]"""
        timeout = seconds_in((self._words("pingall", line, 0, 1) or ["2"])[0], "the timeout")
        print("*** Ping: testing each connection")
        hosts, received = self._plan.hosts, 0
        for host in hosts.values():
            ping = ["ping", "-c1", "-W", timeout, hosts[host.peer].ipv4]
            answered = self.mn[host.name].pexec(ping)[2] == 0
            print(f"{host.name} -> {host.peer if answered else 'X'}")
            received += answered
        print(
            f"*** Results: {100 - 100 * received // len(hosts)}% dropped ({received}/{len(hosts)} received)"
        )

    def do_iperf(self, line: str) -> None:
        """Measure TCP across a connection for five seconds, with iperf3.
        Usage: iperf [HOST HOST]"""
        self._iperf("TCP", self._words("iperf", line, 0, 2))

    def do_iperfudp(self, line: str) -> None:
        """Send UDP across a connection for five seconds, with iperf3.
        Usage: iperfudp [RATE [HOST HOST]]"""
        rate, *hosts = self._words("iperfudp", line, 0, 3) or ["10M"]
        self._iperf("UDP", hosts, "--udp", "--bitrate", rate)

    def _iperf(self, protocol: str, names: list[str], *options: str) -> None:
        hosts = self._plan.hosts
        client = hosts[known(names[0], hosts, "host") if names else "a1"]
        if names[1:] and known(names[1], hosts, "host") != client.peer:
            raise InputError(f"{client.name} is connected to {client.peer} only")
        print(f"*** Iperf: testing {protocol} bandwidth between {client.name} and {client.peer}")
        near, far = (
            End(h.name, h.popen, Path(f"/proc/{h.pid}/net")) for h in self.mn.get(client.name, client.peer)
        )
        rates = iperf_once(near, far, hosts[client.peer].ipv4, _IPERF_PORT, ["--time", "5", *options])
        print(
            "*** Results:",
            [f"{rate:.3g} Mbits/sec" if rate < 999 else f"{rate / 1000:.3g} Gbits/sec" for rate in rates],
        )
