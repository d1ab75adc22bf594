"""What the serving machine and its workers share."""

import logging
import re
import warnings
from typing import Any

import dask
import distributed

from npc._base.errors import InputError
from npc._base.words import printable
from npc._experiments.results import code_version

SILENCE = 20  # seconds, after which a worker is taken for dead
LIVES = 3  # workers that one run may end, before it counts as an error
_SETTINGS = {
    "distributed.scheduler.worker-ttl": f"{SILENCE}s",
    "distributed.scheduler.allowed-failures": LIVES - 1,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.comm.timeouts.connect": "10s",
    "distributed.comm.timeouts.tcp": f"{SILENCE}s",
    # Dask's own bookkeeping would disturb what a worker measures, and grow with the sweep.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.log-length": 10,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.low-level-log-length": 10,
    "distributed.admin.log-length": 10,
    "distributed.diagnostics.computations.max-history": 1,
    "distributed.diagnostics.computations.nframes": 0,
}


class NoPages:
    """Dask has no setting that keeps it from serving HTTP."""

    def start_http_server(self, *_: Any, **__: Any) -> None:
        pass


def configure() -> None:
    dask.config.set(_SETTINGS)
    warnings.filterwarnings(
        "ignore", module="distributed"
    )  # of addresses and versions that do not matter here
    for name in ("distributed", "tornado"):
        logging.getLogger(name).handlers = [logging.NullHandler()]
        logging.getLogger(name).propagate = False


def versions() -> str:
    """They must be the same on both sides."""
    return f"npc {code_version()} with Dask {distributed.__version__}"


def split_address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[A-Za-z0-9_.-]+):([0-9]{1,5})", text)
    if not match or int(match[2]) > 65535:
        raise InputError(
            f"{printable(text)!r} is not ADDRESS:PORT, as in 192.0.2.1:8786 or [2001:db8::1]:8786"
        )
    return match[1], int(match[2])
