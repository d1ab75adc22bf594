"""Loads the apps of `--app`, on whichever framework runs."""

import importlib
import importlib.abc
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType

from npc._base.errors import InputError
from npc.controller import frameworks


def is_file(app: str) -> bool:
    return app.endswith(".py") or not all(part.isidentifier() for part in app.split("."))


def located(app: str, directory: Path = Path()) -> str:
    """A module's name as it is, or a file's as from any directory."""
    if not is_file(app):
        return app
    file = directory / os.path.expanduser(app)
    if not os.path.isfile(file):
        raise InputError(f"there is no app {str(file)!r}: give a Python file, or the name of a module")
    return str(file.absolute())


class _Twin(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Answers imports of the framework that does not run with the same modules of the one that does."""

    def __init__(self) -> None:
        self._name = "os_ken" if frameworks.package() == "ryu" else "ryu"
        manager = frameworks.module("base.app_manager")
        vars(manager).update(RyuApp=frameworks.app_class(), OSKenApp=frameworks.app_class())

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.partition(".")[0] == self._name else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        try:
            sys.modules[name] = importlib.import_module(frameworks.package() + name.removeprefix(self._name))
        except ModuleNotFoundError as error:
            if not str(error.name).startswith(frameworks.package()):
                raise
            other = self._name.replace("_", "-")
            raise ImportError(f"this framework has nothing like {name}: use --framework {other}") from None


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turns any failure into one line, with the last place in it that is not a library's."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except Exception as error:
        libraries = (sys.prefix, sys.base_prefix, "<", os.path.dirname(__file__))
        frames = traceback.extract_tb(error.__traceback__)
        places = [f", {f.filename}, line {f.lineno}" for f in frames if not f.filename.startswith(libraries)]
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{what}{''.join(places[-1:])}: {cause}") from None


def _import(app: str, number: int) -> ModuleType:
    """What lies beside a file, or in the working directory, can be imported, and hides no library."""
    if not is_file(app):
        sys.path.append(os.getcwd())
        return importlib.import_module(app)
    sys.path.append(os.path.dirname(app))
    name = f"npc_app_{number}"
    spec = importlib.util.spec_from_loader(name, SourceFileLoader(name, app))
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def load(apps: Sequence[str]) -> list[str]:
    """Call after `frameworks.load`. Returns the modules' names."""
    if apps:
        sys.meta_path.insert(0, _Twin())
    apps = [app for app in apps if app not in ("npc.apps.protection", "npc.controller.app")]  # it runs anyway
    manager, modules = frameworks.module("base.app_manager").AppManager.get_instance(), []
    version = frameworks.module("ofproto.ofproto_v1_3").OFP_VERSION
    for number, app in enumerate(dict.fromkeys(map(located, apps)), 1):
        with blaming(f"the app {app}"):
            modules.append(_import(app, number).__name__)
            if not (found := manager.load_app(modules[-1])):
                raise InputError("it defines no subclass of RyuApp")
            if version not in (found.OFP_VERSIONS or [version]):
                raise InputError("it must speak OpenFlow 1.3, as npc does")
    return modules
