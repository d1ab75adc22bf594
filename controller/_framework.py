"""Hides the differences between Ryu and its fork os-ken. Load one, once, before the app."""

import importlib
import threading
import warnings
from types import ModuleType
from typing import Any

_package = "os_ken"


def load(framework: str) -> None:
    global _package
    _package = framework.replace("-", "_")
    if framework == "ryu":
        warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
        import eventlet.wsgi

        # Ryu 4.34 imports this name, which eventlet has dropped, for a web server that we do not start.
        eventlet.wsgi.ALREADY_HANDLED = getattr(eventlet.wsgi, "ALREADY_HANDLED", None)
        module("lib.hub").patch(thread=False)


def module(name: str) -> ModuleType:
    return importlib.import_module(f"{_package}.{name}")


def app_class() -> Any:
    return getattr(module("base.app_manager"), "RyuApp" if _package == "ryu" else "OSKenApp")


def serve(app: str, address: str, port: int, **arguments: Any) -> None:
    """Run the app in the module of that name until the process ends. `arguments` go to its constructor."""
    manager = module("base.app_manager").AppManager.get_instance()
    manager.load_apps([app, f"{_package}.controller.ofp_handler"])
    settings = module("cfg").CONF
    settings(args=[], default_config_files=[])
    settings.set_override("ofp_listen_host", address)
    settings.set_override("ofp_tcp_listen_port", port)

    def run() -> None:
        module("lib.hub").joinall(manager.instantiate_apps(**arguments))

    if _package == "ryu":
        run()
    else:  # os-ken's threads cannot be stopped; as a daemon's children they do not hold up the exit
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        thread.join()
