import ctypes
import subprocess
import sys

import pytest

from npc.coding import _backend, _code, _partial


@pytest.fixture(scope="module", params=["isal", "numpy"])
def backend(request):
    """Runs a test on each backend. numpy is reached as on a machine without ISA-L."""

    def absent(name):
        raise OSError(f"{name}: cannot open shared object file")

    def forget():
        for cached in (_backend.backend, _code._solver, _partial.encoder, _partial.decoder):
            cached.cache_clear()

    forget()
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "numpy":
            patch.delitem(sys.modules, "npc.coding._isal", raising=False)
            patch.delattr("npc.coding._isal", raising=False)
            patch.setattr(ctypes, "PyDLL", absent)
        assert _backend.backend().__module__ == f"npc.coding._{request.param}", "is libisal2 installed?"
    yield
    forget()


@pytest.fixture(scope="session")
def python():
    def run(*arguments):
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)

    return run


@pytest.fixture(scope="session")
def npc(python):
    return lambda line: python("-m", "npc", *line.split())
