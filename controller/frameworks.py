"""Hides the differences between Ryu and its fork os-ken. Load one, once, before the app."""

import importlib
import os
import socket
import threading
import warnings
from collections.abc import Callable
from types import ModuleType, SimpleNamespace
from typing import Any

from npc._base.errors import PrerequisiteError

_package = "os_ken"


def load(framework: str) -> None:
    global _package
    _package = framework.replace("-", "_")
    if framework == "ryu":
        warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
        os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")  # we look up no names, and it is slow to load
        import eventlet.wsgi

        # Ryu 4.34 imports this name, which eventlet has dropped, for a web server that we do not start.
        eventlet.wsgi.ALREADY_HANDLED = getattr(eventlet.wsgi, "ALREADY_HANDLED", None)
        module("lib.hub").patch(thread=False)


def module(name: str) -> ModuleType:
    return importlib.import_module(f"{_package}.{name}")


def app_class() -> Any:
    return getattr(module("base.app_manager"), "RyuApp" if _package == "ryu" else "OSKenApp")


def listen(address: str, port: int) -> socket.socket:
    """Call after `load`. The frameworks' own sockets would share the port with another controller."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        return socket.create_server((address, port), family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise PrerequisiteError(
            f"cannot listen on {address}:{port} ({cause}): use --port or --listen"
        ) from None


def _accept_from(listener: socket.socket) -> None:
    def server(_address: object, handle: Callable[..., None]) -> SimpleNamespace:
        def serve_forever() -> None:
            while True:
                module("lib.hub").spawn(handle, *listener.accept())

        return SimpleNamespace(serve_forever=serve_forever)

    module("controller.controller").StreamServer = server  # type: ignore[attr-defined]


def _end_sending_with_session() -> None:
    """os-ken cannot kill a closed session's sending thread, and waits for it before it tells the apps."""
    datapath = module("controller.controller").Datapath
    receive = datapath._recv_loop

    def receive_then_end(self: Any) -> None:
        try:
            receive(self)
        finally:
            self.send(b"", close_socket=True)

    datapath._recv_loop = receive_then_end


def serve(app: str, listener: socket.socket, **arguments: Any) -> None:
    """Run the app in the module of that name until the process ends. `arguments` go to its constructor."""
    manager = module("base.app_manager").AppManager.get_instance()
    manager.load_apps([app, f"{_package}.controller.ofp_handler"])
    settings = module("cfg").CONF
    settings(args=[], default_config_files=[])
    settings.set_override("ofp_tcp_listen_port", listener.getsockname()[1])  # or it would serve two ports
    _accept_from(listener)

    def run() -> None:
        module("lib.hub").joinall(manager.instantiate_apps(**arguments))

    if _package == "ryu":
        run()
    else:  # os-ken's threads cannot be stopped; as a daemon's children they do not hold up the exit
        _end_sending_with_session()
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        thread.join()
