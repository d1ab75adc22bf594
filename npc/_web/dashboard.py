"""The dashboard of a running testbed. It runs in the owner's process, outside the namespaces."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from npc._web.api import Api
from npc._web.server import Server

if TYPE_CHECKING:
    from npc.testbed import Testbed


@contextmanager
def dashboard(bed: "Testbed", host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Gives the page's URL, with the token that allows changes."""
    with ExitStack() as stack:
        api = stack.enter_context(Api(bed))
        server = stack.enter_context(Server(host, port, api))
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        stack.callback(server.shutdown)
        yield server.url
