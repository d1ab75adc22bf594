"""Takes runs from a server, one at a time. It listens on nothing."""

import asyncio
import json
import os
import signal
import ssl
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from math import inf
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import distributed
from distributed.comm.core import FatalCommClosedError

from npc._base.errors import InputError, NpcError, PrerequisiteError, TestbedError
from npc._base.processes import PATIENCE
from npc._experiments.cluster import common, keys
from npc._experiments.files import Home, unpack
from npc._experiments.load import Experiment, label, parse
from npc._experiments.run import Run
from npc._experiments.scenario import Command, File, Scenario
from npc._experiments.sweep import Job, Say, check_prerequisites, machine, perform


class Task(NamedTuple):
    """How a worker checks its machine, and makes a run."""

    check: Callable[[list[Any]], None]  # is given an experiment's needs, and raises NpcError
    perform: Callable[[Experiment, Job, Say, str], Run] = perform


class _DaskWorker(common.NoPages, distributed.Worker):  # type: ignore[misc]
    owner: "Worker"

    async def close(self, *arguments: Any, **options: Any) -> Any:
        """A run goes on, and its result is kept for the server's return."""
        return await super().close(*arguments, **options | {"executor_wait": False})


def take(*job: int) -> None:
    """What Dask calls."""
    distributed.get_worker().owner.take(Job(*job))


def longest_silence(scenario: Scenario) -> float:
    """Seconds without a step of its own, after which a run is taken to hang."""
    waits = [each.timeout for each in scenario.traffic if isinstance(each, Command | File)]
    times = [scenario.duration or 0, *(fault.at + (fault.lasts or 0) for fault in scenario.faults)]
    if random := scenario.random_faults:
        times.append(20 * (random.interval + random.pause))
    return max(times) + max(waits, default=0) + 2 * PATIENCE


class Worker:
    def __init__(self, address: str, key: Path, name: str | None, task: Task, say: Say) -> None:
        self._address = "{}:{}".format(*common.split_address(address))
        self._security, self._task, self._say = keys.security(key), task, say
        self._name: str = machine(name)["name"]
        self._sweep = self._unsent = ""
        self._running = threading.Lock()
        self._hangs_at, self._job = inf, Job(0, 0, 0)
        self._ended = False

    def run(self, patience: float, lifeline: int | None = None) -> None:
        """Until the sweep ends, the server is away for `patience` seconds, or the `lifeline` is closed."""
        common.configure()
        with ExitStack() as self._stack:
            asyncio.new_event_loop().run_until_complete(self._watch(patience, lifeline))  # it awaits no run

    def take(self, job: Job) -> None:
        with self._running:
            point, self._job = self._experiment.points[job.point], job
            limit = longest_silence(point.scenario)

            def working(_: str) -> None:
                self._hangs_at = time.monotonic() + limit

            working("")
            try:
                run = self._task.perform(self._experiment, job, working, self._name)
            finally:
                self._hangs_at = inf
            self._say(f"run {job.run} {label(point.parameters)}".strip() + f": {run['outcome']}")
            self._unsent = json.dumps(run)
            asyncio.run_coroutine_threadsafe(self._hand_in(), self._loop).result()

    async def _hand_in(self) -> None:
        """If that fails, the run must not count as done: so the worker leaves, and tries when it is back."""
        try:
            await self._server.npc_result(sweep=self._sweep, run=self._unsent)
            self._unsent = ""
        except OSError:
            await self._dask.close()

    async def _watch(self, patience: float, lifeline: int | None) -> None:
        self._loop, stopped = asyncio.get_running_loop(), asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                self._loop.add_signal_handler(number, stopped.set)
        if lifeline is not None:
            self._loop.add_reader(lifeline, lambda: None if os.read(lifeline, 4096) else stopped.set())
        arguments = self._security.get_connection_args("worker")
        self._server = distributed.rpc(f"tls://{self._address}", connection_args=arguments, timeout=3)
        serving = asyncio.create_task(self._serve(patience))
        while not (serving.done() or stopped.is_set()):
            if time.monotonic() > self._hangs_at:
                raise TestbedError(f"run {self._job.run} hangs, so this worker leaves it to another")
            await asyncio.wait([serving], timeout=0.2)
        if serving.done():
            serving.result()

    async def _serve(self, patience: float) -> None:
        failures = 0
        while not self._ended:
            welcome = await self._ask(patience)
            if welcome["sweep"] != self._sweep:
                await self._prepare(welcome, patience)
            try:
                await self._work()
                failures = 0
            except (
                OSError,
                RuntimeError,
                asyncio.TimeoutError,
            ) as error:  # once, if the server has just gone
                if (failures := failures + 1) > 2:
                    raise TestbedError(
                        f"Dask's worker does not start: {error.__cause__ or error!r}"
                    ) from None
            if not self._ended:
                self._say(f"the server at {self._address} is gone")
                await asyncio.sleep(1)
            while self._running.locked() and not self._ended:
                await asyncio.sleep(0.1)

    async def _ask(self, patience: float, trouble: str = "") -> dict[str, Any]:
        """To be let in."""
        deadline, said = time.monotonic() + patience, False
        while True:
            try:
                answer = await self._server.npc_join(
                    name=self._name, versions=common.versions(), trouble=trouble
                )
                break
            except (FatalCommClosedError, ssl.SSLError):
                raise InputError(
                    f"the server at {self._address} has another key: copy its key file"
                ) from None
            except OSError:
                if time.monotonic() > deadline:
                    raise TestbedError(
                        f"no server has answered at {self._address} for {patience:g} s"
                    ) from None
                if not said:
                    self._say(f"waiting for a server at {self._address}")
                said = True
                await asyncio.sleep(0.5)
        if "refusal" in answer:
            raise PrerequisiteError(f"this worker is turned away: {answer['refusal']}")
        return dict(answer)

    async def _prepare(self, welcome: dict[str, Any], patience: float) -> None:
        try:
            self._task.check(welcome["needs"])
            root = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="npc-worker-"))
            unpack(welcome["files"], home := Home(welcome["home"][0], welcome["home"][1], root))
            self._experiment = parse(welcome["text"], Path("the scenario"), welcome["settings"], home, None)
        except (NpcError, OSError) as error:
            await self._ask(patience, str(error))
        self._sweep, self._unsent = welcome["sweep"], ""

    async def _work(self) -> None:
        def end() -> None:
            self._ended = True
            self._loop.create_task(self._dask.close())

        unique = uuid4()
        self._dask = _DaskWorker(
            f"tls://{self._address}",
            name=f"{self._name}/{unique}",
            protocol="inproc",
            # Dask knows a worker by this, and never has a reason to call it.
            contact_address="tls://127.{}.{}.{}:{}".format(*unique.bytes[:3], 1 + unique.bytes[3]),
            security=self._security,
            nthreads=1,
            memory_limit=0,
            death_timeout=common.SILENCE,
            local_directory=self._stack.enter_context(tempfile.TemporaryDirectory(prefix="npc-dask-")),
        )
        self._dask.owner, self._dask.stream_handlers["npc-end"] = self, end
        if self._unsent:
            await self._hand_in()
        await self._dask
        self._say(f"taking runs from {self._address}")
        await self._dask.finished()


def with_doctor(troubles: Callable[[], str]) -> Task:
    def check(needs: list[Any]) -> None:
        if trouble := troubles():
            raise PrerequisiteError(f"it fails `npc doctor`: {trouble}")
        check_prerequisites(needs)

    return Task(check)
