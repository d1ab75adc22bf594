"""Mininet's own prompt, made to fit a protected network and to fail when a command does."""

import atexit
import io
import os
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import lg

from npc._base.errors import InputError, NpcError, exit_status
from npc._base.text import read_text
from npc._base.words import known
from npc._traffic.ends import End
from npc._traffic.iperf import iperf_once
from npc.protocol._plan import Plan

_IPERF_PORT = 5299  # beside the user's own server
_TAKE_HOSTS = ("ping", "ping6", "iperf", "iperf3", "traceroute")


class MininetPrompt(CLI):  # type: ignore[misc]
    def __init__(self, net: Any, plan: Plan, interactive: bool) -> None:
        self._plan, self._interactive = plan, interactive
        self._status, self._where = 0, ""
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
        """Mininet's constructor would start the prompt; `interact` does."""

    def interact(self) -> None:
        with suppress(ImportError):
            import readline

            readline.set_completer_delims(" ")
        super().run()
        with suppress(OSError):
            atexit._run_exitfuncs()  # saves the history; this process will not exit in the usual way

    def run_script(self, lines: Sequence[str], origin: str) -> int:
        outer = self._where
        for number, line in enumerate(lines, 1):
            self._where = f"{origin}, line {number}: "
            if self.onecmd(self.precmd(line)):
                break
        self._where = outer
        return self._status

    def precmd(self, line: str) -> str:
        """A comment starts at a # outside quotes and words."""
        code = re.match(r"""(?:'[^']*'|"[^"]*"|(?<=\S)#|[^#])*""", line)
        return code[0].strip() if code else line

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except NpcError as error:
            print(f"*** {self._where}{error}", file=sys.stderr)
            self._status = max(self._status, exit_status(error))
            return None

    def words(self, command: str, line: str, least: int, most: int) -> list[str]:
        try:
            words = shlex.split(line)
        except ValueError as error:
            raise InputError(f"{command}: {str(error).lower()}") from None
        if not least <= len(words) <= most:
            raise InputError(f"usage: {self.usage(command)}")
        return words

    def usage(self, command: str) -> str:
        return str(getattr(self, f"do_{command}").__doc__.partition("Usage: ")[2])

    def default(self, line: str) -> None:
        first, *rest = line.split()
        if first not in self.mn:
            known(first, [*self.mn, *self.completenames("")], "command or node")
        if not rest:
            raise InputError(f"give {first} a command to run, such as `{first} ip address`")
        if rest[0] in _TAKE_HOSTS:
            for word in rest[1:]:
                if re.fullmatch(r"[abh]\d+", word):
                    known(word, self._plan.hosts, "host")
            if rest[0] == "ping6" or "-6" in rest:
                hosts = self._plan.hosts
                line = " ".join([first, *(hosts[word].ipv6 if word in hosts else word for word in rest)])
        super().default(" ".join(line.split(None, 1)))

    def completenames(self, text: str, *context: Any) -> list[str]:
        nodes = [name for name in self.mn if name.startswith(text)] if context else []
        return [*super().completenames(text), *nodes]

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
        if "Usage: " not in text and (usage := self.usage(line)):
            text += f"\nUsage: {usage}"
        print("\n".join(row.strip() for row in text.splitlines()))

    def do_source(self, line: str) -> None:
        """Run the commands in a file.
        Usage: source FILE"""
        (file,) = self.words("source", line, 1, 1)
        if f"{file}, line" in self._where:
            raise InputError(f"{file} sources itself")
        self.run_script(read_text(file).splitlines(), f"{self._where}{file}")

    def do_pingall(self, line: str) -> None:
        """Ping across every connection, both ways. Hosts of different pairs have no route to each other.
        Usage: pingall [TIMEOUT]"""
        timeout = (self.words("pingall", line, 0, 1) or ["2"])[0]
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

    def do_pingallfull(self, _line: str) -> None:
        """Ping across every connection, and show the round-trip times."""
        for pair in range(1, self._plan.pairs + 1):
            self.mn.pingFull(self.mn.get(f"a{pair}", f"b{pair}"), timeout="2")

    def do_pingpair(self, _line: str) -> None:
        """Ping between a1 and b1."""
        self.mn.ping(self.mn.get("a1", "b1"), timeout="2")

    def do_pingpairfull(self, _line: str) -> None:
        """Ping between a1 and b1, and show the round-trip times."""
        self.mn.pingFull(self.mn.get("a1", "b1"), timeout="2")

    def do_iperf(self, line: str) -> None:
        """Measure TCP across a connection for five seconds, with iperf3.
        Usage: iperf [HOST HOST]"""
        self._iperf("TCP", self.words("iperf", line, 0, 2))

    def do_iperfudp(self, line: str) -> None:
        """Send UDP across a connection for five seconds, with iperf3.
        Usage: iperfudp [RATE [HOST HOST]]"""
        rate, *hosts = self.words("iperfudp", line, 0, 3) or ["10M"]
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
