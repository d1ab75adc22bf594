"""A server with its key, and the workers that it starts itself."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from npc._base.files import create_secret, make_directory
from npc._experiments.cluster import common, keys, ssh
from npc._experiments.cluster.server import Server
from npc._experiments.load import Experiment
from npc._experiments.store import Results
from npc._experiments.sweep import Say


class Farm(NamedTuple):
    address: str | None
    key: Path | None
    hosts: str | None = None
    remote: str | None = None

    def check(self) -> None:
        """Before anything is written."""
        if self.address:
            common.split_address(self.address)
        if self.hosts is not None:
            ssh.hosts_of(self.hosts)
        if self.key and self.key.exists():
            keys.security(self.key)

    @contextmanager
    def serving(self, experiment: Experiment, header: Results, say: Say) -> Iterator[Server]:
        with ExitStack() as stack:
            key = self.key or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="npc-")), "key")
            if not key.exists():
                make_directory(key.parent)
                create_secret(key, keys.new_key())
                if self.key:
                    say(f"Made the key {key}. Copy it to the workers, and let nobody else read it.")
            server = stack.enter_context(Server(experiment, header, self.address or "127.0.0.1:0", key, say))
            if self.address:
                say(f"Serving on {server.host}:{server.port}")
            if self.hosts:
                hosts = ssh.hosts_of(self.hosts)
                stack.enter_context(
                    ssh.workers_on(hosts, server, key.read_text(), self.remote, not self.address, say)
                )
            yield server
