"""Mininet's prompt, at which a wrong line is one message, and only `exit` or Ctrl-D ends the network."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet import cli
from mininet.log import output
from mininet.util import quietRun

from npc._base.errors import InputError, NpcError, exit_status
from npc._base.text import read_text
from npc._base.words import known
from npc._lab.windows import Windows
from npc.topo.network.nodes import state_of
from npc.topo.network.shells import check_complete, interrupt


def _stay(*_: object) -> None:
    raise InputError("to leave, type `exit`")


class CLI(cli.CLI):  # type: ignore[misc]
    """Takes the arguments of Mininet's."""

    _status, _where = 0, ""
    _windows = Windows(Path("/proc/self/ns/net"))

    def run(self) -> None:
        self._interact()

    def _interact(self) -> None:
        with suppress(ImportError):
            import readline

            readline.set_completer_delims(" ")
            readline.set_completer(self.complete)
            readline.parse_and_bind("tab: complete")
        while True:
            try:
                if self.isatty():
                    quietRun("stty echo sane intr ^C")
                if self.onecmd(self.precmd(input(self.prompt))):
                    return
            except EOFError:
                output("\n")
                return
            except UnicodeDecodeError:
                print("*** that line is not text in the terminal's encoding", file=sys.stderr)
            except KeyboardInterrupt:
                with suppress(KeyboardInterrupt):
                    output("\nInterrupt\n")
                    self._interrupt_nodes()

    def _run_script(self, lines: Sequence[str], origin: str) -> int:
        outer = self._where
        try:
            for number, line in enumerate(lines, 1):
                self._where = f"{origin}, line {number}: "
                if self.onecmd(self.precmd(line)):
                    break
        finally:
            self._where = outer
        return self._status

    def precmd(self, line: str) -> str:
        """A comment starts at a # outside quotes and words."""
        code = re.match(r"""(?:'[^']*'|"[^"]*"|(?<=\S)#|[^#])*""", line)
        return code[0].strip() if code else line

    def onecmd(self, line: str) -> Any:
        try:
            if line.split()[:1] == ["EOF"]:  # to `cmd` that is Ctrl-D, and to a user the end of a pasted text
                raise InputError("there is no command 'EOF'; to leave, type `exit`")
            return super().onecmd(line)
        except NpcError as error:
            cause, status = str(error), exit_status(error)
        except BrokenPipeError:
            raise
        except (Exception, SystemExit) as error:
            cause, status = f"{type(error).__name__}: {' '.join(str(error).split())}", 1
        print(f"*** {self._where}{cause}", file=sys.stderr)
        self._status = max(self._status, status)
        return None

    def _words(self, command: str, line: str, least: int, most: int) -> list[str]:
        try:
            words = shlex.split(line)
        except ValueError as error:
            raise InputError(f"{command}: {str(error).lower()}") from None
        if not least <= len(words) <= most:
            raise InputError(f"usage: {self._usage(command)}")
        return words

    def _usage(self, command: str) -> str:
        return str(getattr(self, f"do_{command}").__doc__.partition("Usage: ")[2])

    def _node(self, name: str) -> Any:
        return self.mn[known(name, list(self.mn), "node")]

    def default(self, line: str) -> None:
        first, _, command = " ".join(line.split(None, 1)).partition(" ")
        if first not in self.mn:
            known(first, [*self.mn, *self.completenames("")], "command or node")
        if not command:
            raise InputError(f"give {first} a command to run, such as `{first} ip address`")
        node = self.mn[first]
        command = " ".join(self._address(word) for word in command.split(" "))
        check_complete(command)
        while not node.waiting and node.shell and node.pollOut.poll(0):
            output(node.monitor(0))  # from the background, or a prompt that Ctrl-C has brought
        is_typed = self.isatty() and not self._where
        node.sendCmd(
            command if is_typed or command.endswith("&") else f"eval {shlex.quote(command)} </dev/null"
        )
        self._attend(node, is_typed)

    def _address(self, word: str) -> str:
        interface = self.mn[word].intfs and self.mn[word].defaultIntf() if word in self.mn else None
        return str((interface and interface.updateIP()) or word)

    def _attend(self, node: Any, is_typed: bool) -> None:
        """Show a command's output until it ends. One that was typed also gets the keys."""
        if is_typed:
            quietRun("stty -icanon min 1")
        while node.waiting:
            try:
                if is_typed and cli.isReadable(self.inPoller):
                    os.write(node.stdin.fileno(), os.read(self.stdin.fileno(), 1024))
                output(node.monitor(timeoutms=20))
            except KeyboardInterrupt:
                node.sendInt()

    def _interrupt_nodes(self) -> None:
        for node in self.mn.values():
            with suppress(NpcError):
                interrupt(node)

    def getLocals(self) -> Any:
        """With what Mininet's `py` can name. Python's own `exit` would close the terminal."""
        names = super().getLocals()
        names.update(
            {name: value for name, value in vars(cli).items() if name not in names and name[0] != "_"}
        )
        names.update(exit=_stay, quit=_stay)
        return names

    def completenames(self, text: str, *context: Any) -> list[str]:
        nodes = [name for name in self.mn if name.startswith(text)] if context else []
        return [*(name for name in super().completenames(text) if name != "EOF"), *nodes]

    def do_exit(self, line: str) -> bool:
        """End the network.
        Usage: exit"""
        if line and not line.isdigit():
            raise InputError("usage: exit")
        return True

    def do_py(self, line: str) -> None:
        """Evaluate a Python expression, in which `net` and the nodes have their names.
        Usage: py EXPRESSION"""
        if not line:
            raise InputError(f"usage: {self._usage('py')}")
        result = eval(line, self.getLocals())
        if result not in (None, ""):
            output(f"{result if isinstance(result, str) else repr(result)}\n")

    def do_px(self, line: str) -> None:
        """Run a Python statement, in which `net` and the nodes have their names.
        Usage: px STATEMENT"""
        exec(line, self.getLocals())

    def do_source(self, line: str) -> None:
        """Run the commands in a file.
        Usage: source FILE"""
        (file,) = self._words("source", line, 1, 1)
        if f"{file}, line" in self._where:
            raise InputError(f"{file} sources itself")
        self._run_script(read_text(file).splitlines(), f"{self._where}{file}")

    def do_noecho(self, line: str) -> None:
        """Run a node's command without showing the keys, as an editor needs.
        Usage: noecho NODE COMMAND"""
        if len(line.split()) < 2:
            raise InputError(f"usage: {self._usage('noecho')}")
        super().do_noecho(line)

    def do_links(self, _line: str) -> None:
        """List the links. An end is OK, DOWN if it has no carrier, or MISSING."""
        remarks = self._remarks()
        for link in self.mn.links:
            remark = remarks.get(frozenset(map(str, (link.intf1, link.intf2))), "")
            output(f"{link} ({state_of(link.intf1)} {state_of(link.intf2)}) {remark}\n")

    def _remarks(self) -> dict[frozenset[str], str]:
        """On links, by their interfaces."""
        return {}

    def do_wait(self, _line: str) -> None:
        """Wait until every switch is connected to the controller."""
        self.mn.waitConnected()

    def do_xterm(self, line: str, term: str = "xterm") -> None:
        """Open a terminal in each of these nodes.
        Usage: xterm NODE..."""
        for node in [self._node(name) for name in self._words(term, line, 1, len(self.mn))]:
            title = f"Node: {node}" + " (root)" * (not node.inNamespace)
            xterm, gterm = ["xterm", "-title", title, "-e"], ["gnome-terminal", "--title", title, "--"]
            self.mn.terms += self._windows.open(node, [*(xterm if term == "xterm" else gterm), "bash"])

    def do_gterm(self, line: str) -> None:
        """Open GNOME's terminal in each of these nodes.
        Usage: gterm NODE..."""
        self.do_xterm(line, "gterm")

    def do_x(self, line: str) -> None:
        """Let a node reach the display, and start a program there.
        Usage: x NODE [COMMAND...]"""
        name, *argv = self._words("x", line, 1, sys.maxsize)
        self.mn.terms += self._windows.open(self._node(name), argv)
