"""Captures what each path delivers, one file a path.

Frames are taken where they arrive, on the hosts' own ports. So a frame that a fault dropped is missing,
and the capture follows a path along any route.
"""

import json
import os
import shlex
import socket
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from npc._base.errors import InputError, TestbedError
from npc._base.files import write_atomically
from npc._base.linux import set_buffers, stamp_arrivals
from npc._base.processes import python
from npc._capture import DISSECTOR
from npc._capture.pcap import ETHERNET, file_header
from npc.protocol._ethernet import ETHERTYPE

if TYPE_CHECKING:
    from npc.testbed import Testbed

_BUFFER = 16 << 20


def check_unused(directory: Path) -> None:
    if os.path.exists(directory) and not os.path.isdir(directory):
        raise InputError(f"--pcap takes a directory, and {directory} is a file")
    if os.path.isdir(directory) and any(directory.glob("path[0-9]*.pcap")):
        raise InputError(f"{directory} holds a capture already: remove it, or give --pcap another directory")


def _tap(bed: "Testbed", host: str, path: int) -> socket.socket:
    """Bound to one EtherType, a socket sees only what comes in. It resumes when a link comes back."""
    tap = bed.socket(host, socket.AF_PACKET, socket.SOCK_RAW)
    set_buffers(tap, receive=_BUFFER)
    stamp_arrivals(tap)
    tap.bind((bed._plan.hosts[host].interface(path), ETHERTYPE))
    return tap


@contextmanager
def capture(bed: "Testbed", directory: Path, say: Callable[[str], object]) -> Iterator[None]:
    check_unused(directory)
    write_atomically(directory / DISSECTOR.name, DISSECTOR.read_bytes())
    with ExitStack() as stack:
        paths = []
        for path in bed._plan.numbers:
            name = directory / f"path{path}.pcap"
            write_atomically(name, file_header(ETHERNET))
            file = stack.enter_context(name.open("ab"))
            taps = [stack.enter_context(_tap(bed, f"{site}{bed._plan.pair_of(path)}", path)) for site in "ab"]
            paths.append([file.fileno(), *(tap.fileno() for tap in taps)])
        # Outside the namespaces and the terminal's process group, so that it is left to finish its files.
        recorder = subprocess.Popen(
            python("npc._capture.recorder", json.dumps(paths)),
            pass_fds=[fd for fds in paths for fd in fds],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
    try:
        yield
    finally:
        output = recorder.communicate()[0]
    if recorder.returncode:
        raise TestbedError(f"the capture in {directory} ended early, with status {recorder.returncode}")
    result = json.loads(output)
    if result["error"]:
        raise TestbedError(f"the capture in {directory} ended early: {result['error']}")
    say(f"Captured {result['frames']} frames. Explain them with: npc trace {shlex.quote(str(directory))}")
    if result["dropped"]:
        say(f"The capture fell behind, and lacks {result['dropped']} frames that the paths did deliver.")
