"""Hides the differences between Ryu and its fork os-ken. Load one, once, before the app."""

import importlib
import os
import socket
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType, SimpleNamespace
from typing import Any

from npc._base.errors import PrerequisiteError

OUR_APP = "npc"  # its name among the framework's apps
_package: str | None = None


def package() -> str:
    """That of the framework which was loaded, by us or by its own launcher."""
    return _package or ("ryu" if "ryu" in sys.modules else "os_ken")


def load(framework: str) -> None:
    global _package
    _package = framework.replace("-", "_")
    if framework == "ryu":
        warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
        os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")  # we look up no names, and it is slow to load
        import eventlet.wsgi

        # Ryu 4.34 imports this name, which eventlet has dropped, for the end of a WebSocket.
        eventlet.wsgi.ALREADY_HANDLED = getattr(eventlet.wsgi, "ALREADY_HANDLED", None)
        module("lib.hub").patch(thread=False)


def module(name: str) -> ModuleType:
    return importlib.import_module(f"{package()}.{name}")


def app_class() -> Any:
    return getattr(module("base.app_manager"), "RyuApp" if package() == "ryu" else "OSKenApp")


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


def mend() -> None:
    """os-ken cannot kill a closed session's sending thread, and waits for it before it tells the apps."""
    if package() == "ryu":
        return
    datapath = module("controller.controller").Datapath
    receive = datapath._recv_loop

    def receive_then_end(self: Any) -> None:
        try:
            receive(self)
        finally:
            self.send(b"", close_socket=True)

    datapath._recv_loop = receive_then_end


def _web_server(manager: Any, address: str, port: int) -> list[Any]:
    """Ryu's, if an app asks for it. Returns its thread."""
    if package() != "ryu":
        return []
    for name, value in {"wsapi_host": address, "wsapi_port": port}.items():
        module("cfg").CONF.set_override(name, value)
    try:
        server = module("app.wsgi").start_service(manager)
    except OSError as error:
        raise PrerequisiteError(
            f"cannot listen on {address}:{port} ({error.strerror}): use --rest-port"
        ) from None
    return [module("lib.hub").spawn(server)] if server else []


def serve(
    app: str,
    listener: socket.socket,
    others: Sequence[str] = (),
    starting: AbstractContextManager[None] | None = None,
    rest_port: int = 8080,
    **arguments: Any,
) -> None:
    """Run the apps in the modules of these names until the process ends.

    `arguments` go to the constructor of `app`. The `others` are started within `starting`.
    """
    manager, settings = module("base.app_manager").AppManager.get_instance(), module("cfg").CONF
    address, port = listener.getsockname()[:2]
    outcome: Future[None] = Future()
    _accept_from(listener)
    mend()

    def run() -> None:
        try:
            manager.instantiate(manager.load_app(app), **arguments)
            with starting or nullcontext():
                manager.load_apps([*others, f"{package()}.controller.ofp_handler"])
                settings(args=[], default_config_files=[])
                settings.set_override("ofp_tcp_listen_port", port)  # or it would serve two ports
                threads = manager.instantiate_apps(**manager.create_contexts())
            module("lib.hub").joinall([*threads, *_web_server(manager, address, rest_port)])
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    if package() == "ryu":
        run()
    else:  # os-ken's threads cannot be stopped; as a daemon's children they do not hold up the exit
        threading.Thread(target=run, daemon=True).start()
    outcome.result()
