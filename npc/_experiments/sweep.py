"""All runs of a scenario, saved as each ends."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from npc._base.prerequisites import require, require_tool
from npc._base.words import printable
from npc._baselines import require_scheme
from npc._experiments.load import Experiment, label
from npc._experiments.measures import MEASURES, shown
from npc._experiments.results import provenance, write_csv, write_json
from npc._experiments.run import Run, run_once
from npc._traffic.ends import CONGESTION
from npc.controller.launch import choose_framework

_HEADLINE = (
    *("sent", "lost", "duplicated", "reordered", "corrupt", "failed", "goodput_mbit"),
    *("longest_gap_ms", "faults", "report_ms", "decoded"),
)


def check_prerequisites(experiment: Experiment) -> None:
    scenarios = [point.scenario for point in experiment.points]
    for datapath, framework, scheme in {
        (s.network.datapath, s.network.framework, s.scheme) for s in scenarios
    }:
        require(datapath)
        choose_framework(framework)
        require_scheme(scheme)
    if any(traffic.kind == "tcp" for scenario in scenarios for traffic in scenario.traffic):
        require_tool("iperf3")


class Sweep:
    def __init__(self, experiment: Experiment, directory: Path) -> None:
        self._directory = directory
        self._planned = [
            (p, repeat) for p in experiment.points for repeat in range(1, p.scenario.repeats + 1)
        ]
        self.results: dict[str, Any] = {
            "version": 1,
            "kind": "run",
            "name": experiment.name,
            "scenario": experiment.text,
            "set": list(experiment.settings),
            **provenance(),
            "congestion": CONGESTION,
            "planned": len(self._planned),
            "complete": False,
            "passed": False,
            "runs": [],
        }

    def run(self, progress: Callable[[str], None], finished: Callable[[str], None]) -> None:
        runs: list[Run] = self.results["runs"]
        for number, (point, repeat) in enumerate(self._planned, 1):
            title = " ".join(filter(None, (f"run {number} of {len(self._planned)}", label(point.parameters))))
            progress(title)
            run = run_once(point, repeat, lambda text: progress(f"{title}, {text}"))  # noqa: B023
            runs.append({"run": number, **run})
            complete = number == len(self._planned)
            self.results |= {"complete": complete, "passed": complete and not any(map(complaints, runs))}
            self._save()
            finished(f"{title}: {run['outcome']}")

    def _save(self) -> None:
        write_json(self._directory / "results.json", self.results)
        runs, flows = [], []
        for run in self.results["runs"]:
            identity = {
                "run": run["run"],
                "name": self.results["name"],
                **{k: run[k] for k in ("repeat", "seed", "scheme")},
            }
            identity |= run["parameters"] | {key: run["network"][key] for key in ("n", "t", "pairs")}
            figures = {name: run["measures"].get(name) for name in MEASURES}
            setup = {"datapath": run["datapath"], "npc": self.results["versions"]["npc"]}
            runs.append(identity | {"outcome": run["outcome"]} | figures | setup | {"error": run["error"]})
            for number, traffic in enumerate(run["traffic"], 1):
                for flow in traffic["flows"]:
                    cells = {key: value for key, value in flow.items() if key != "output"}
                    flows.append(identity | {"traffic": number, "kind": traffic["kind"]} | cells)
        write_csv(self._directory / "results.csv", runs)
        write_csv(self._directory / "flows.csv", flows)


def complaints(run: Run) -> list[str]:
    """Why a run did not pass."""
    found = [run["error"]] if run["error"] else []
    for check in run["checks"]:
        if not check["passed"]:
            owner = f" of traffic {check['traffic']}" if check["traffic"] else ""
            value = "was not measured" if check["value"] is None else f"is {check['value']:.12g}"
            if check["measure"] == "report_ms" and run["measures"]["unreported"]:
                value = "is unknown, as a fault was never reported"
            found.append(f"{check['measure']}{owner} {value}; expected {check['expected']}")
    return found


def summary(runs: list[Run], everything: bool = False) -> tuple[list[str], list[list[Any]]]:
    """A header and a row for each run: the main measures and those with an expectation, or all."""
    wanted = {
        *(MEASURES if everything else _HEADLINE),
        *(c["measure"] for run in runs for c in run["checks"]),
    }
    names = [name for name in MEASURES if name in wanted and any(name in run["measures"] for run in runs)]
    rows = [
        [
            run["run"],
            *map(printable, run["parameters"].values()),
            run["outcome"],
            *(shown(run["measures"].get(n)) for n in names),
        ]
        for run in runs
    ]
    return ["run", *runs[0]["parameters"], "outcome", *names], rows
