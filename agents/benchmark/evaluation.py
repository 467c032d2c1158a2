"""Score controllers on the same networks, and write the run's files."""

import hashlib
import importlib.metadata
import json
import platform
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from agents.benchmark.scoring import Interval, networks_of, play, score
from agents.benchmark.statistics import CLAIRVOYANT, EXPERT, Estimate, Row, summarise
from agents.benchmark.suites import Suite
from agents.benchmark.tables import write_csv
from agents.classical.sweep import MANY_USERS
from agents.controller import Controller
from agents.journal import Journal, confirm_reuse
from agents.parallel import Workers
from agents.progress import progress
from agents.registry import BUILT_IN, build, identity, split_options
from agents.run_folder import Outputs, Settings, claimed
from lgsbf_env import Decision, InputError, Instance, Outcome, Scenario, __version__
from lgsbf_env.notices import tell
from lgsbf_env.simulator import ALL_OR_NOTHING, Settlement, Simulator, truth_of
from lgsbf_env.storage import as_fields, write_atomically
from lgsbf_env.toolkit import UNPROVEN, check_solver, preload, solve_links

FORMAT_VERSION = 2  # version 1 has no partial service, and is still written without it
_QUICK_STATIONS = 12
_LIBRARIES = ("numpy", "numba", "gymnasium", "scipy", "torch", "cvxpy", "clarabel")


@dataclass(frozen=True)
class Evaluation:
    """Called with an episode's index, perhaps in another process, it scores every controller."""

    controllers: tuple[str, ...]
    scenario: Scenario
    seeds: range
    suite: Suite | None = None
    solver: str = "compiled"
    settlement: Settlement = ALL_OR_NOTHING
    instances: tuple[tuple[str, Instance], ...] = ()  # by name; in place of the scenario's draws

    def __call__(self, episode: int) -> dict[str, Any]:
        seed = self.seeds[episode]
        rows = []
        decisions = {}
        networks = self._networks(episode)
        source: dict[str, Any] = {"seed": seed}
        if self.instances:
            source["instance"] = self.instances[episode][0]
        for name in self.controllers:
            _warm_up(name, networks[0].users > MANY_USERS)
            shown = networks
            if name == CLAIRVOYANT:
                shown = [truth_of(network, seed, at) for at, network in enumerate(networks)]
            intervals = list(
                play(partial(self._build, name), shown, seed, self.solver, self.settlement)
            )
            scored = score(intervals).columns(self.settlement)
            rows.append({"controller": name, "episode": episode} | scored | source)
            if episode == 0:  # the report draws it
                decisions[name] = [_stored_decision(interval) for interval in intervals]
        return {"rows": rows, "decisions": decisions}

    def _networks(self, episode: int) -> list[Instance]:
        if self.instances:
            return [self.instances[episode][1]]
        return networks_of(self.scenario, self.seeds[episode], self.settlement)

    def _build(self, name: str) -> Controller:
        if name != CLAIRVOYANT:
            return build(name)
        if not self.settlement.partial:
            raise InputError(f"{CLAIRVOYANT} needs partial service: add --env Delivery-v1")
        return build("sample-average")

    def replay(self, decisions: dict[str, list[Any]]) -> dict[str, list[Outcome]]:
        """The first episode, from each controller's decisions as the journal holds them."""
        networks = self._networks(0)
        outcomes = {}
        for name, stored in decisions.items():
            simulator = Simulator(networks, self.settlement, seed=self.seeds[0])
            outcomes[name] = [
                simulator.step(Decision(*bits)) if bits else simulator.forfeit() for bits in stored
            ]
        return outcomes

    def settings(self) -> dict[str, Any]:
        """All that the results depend on. This also checks that each controller can be made."""
        check_solver(self.solver)
        for name in self.controllers:
            if self.controllers.count(name) > 1:
                raise InputError(f"--controllers lists {name} twice")
            self._build(name)
        optional: dict[str, Any] = {"service": "partial"} if self.settlement.partial else {}
        if self.instances:
            optional["instances"] = {name: _digest(instance) for name, instance in self.instances}
        return optional | {
            "controllers": [
                name if name == CLAIRVOYANT else identity(name) for name in self.controllers
            ],
            "suite": self.suite and self.suite.name,
            "scenario": {} if self.instances else as_fields(self.scenario),
            "seeds": {"first": self.seeds[0], "count": len(self.seeds)},
            "solver": self.solver,
            "lgsbf_env": __version__,
        }


def evaluate(
    evaluation: Evaluation, folder: Path, workers: Workers, overwrite: bool
) -> tuple[list[Row], dict[str, Any]]:
    """Run or resume. Returns the rows of results.csv and the content of summary.json."""
    from agents.benchmark.report import write_report  # loads matplotlib, which workers do not need

    settings = evaluation.settings()
    episodes = len(evaluation.seeds)
    with claimed(folder, "evaluate", settings, _outputs, overwrite):
        journal = Journal(folder / "episodes.jsonl")
        done = len(journal.entries)
        finished = (folder / "results.csv").exists()
        if finished and done < episodes:
            raise InputError(
                f"{folder} already holds results.csv; choose another --out, or --overwrite"
            )
        confirm_reuse(
            folder,
            "episodes",
            done,
            stored=lambda episode: _watts(journal.entries[episode]),
            replayed=lambda episode: _watts(evaluation(episode)),
        )
        if done < episodes:
            _say_if_slow(evaluation)
        with workers.map(evaluation, range(done, episodes)) as outcomes:
            for outcome in progress(outcomes, "episodes", episodes, done):
                journal.append(outcome)
        rows = [row for entry in journal.entries for row in entry["rows"]]
        summary = _summary(evaluation, settings, rows)
        if not finished:
            first = evaluation.replay(journal.entries[0]["decisions"])
            write_report(folder, evaluation.scenario, summary, rows, first)
            write_atomically(folder / "summary.json", json.dumps(_plain(summary), indent=1) + "\n")
            write_csv(folder / "results.csv", rows)
    return rows, summary | {"already_finished": finished}


@cache
def _warm_up(name: str, large: bool) -> None:
    """Load machine code and libraries off the clock. A user's own code is never run unasked."""
    tiny = Scenario(stations=3, users=3, cache_size=0).sample()
    if large:  # for a user's own search, which may not have done so
        preload(UNPROVEN)
    target = split_options(name)[0]
    if target in BUILT_IN or Path(target).is_dir():
        with suppress(InputError):  # an MLP takes no other size
            build(name).decide(tiny)


def _digest(instance: Instance) -> str:
    values = (np.asarray(v).tobytes() for v in instance.arguments().values() if v is not None)
    return hashlib.sha256(b"".join(values)).hexdigest()[:16]


def _stored_decision(interval: Interval) -> list[Any] | None:
    decision = interval.outcome.decision
    return None if interval.error else [decision.active.tolist(), decision.backhaul.tolist()]


def _say_if_slow(evaluation: Evaluation) -> None:
    """On a large network even the first decision may take long, and no bar could show that."""
    if evaluation.instances or evaluation.scenario.stations <= _QUICK_STATIONS:
        return
    instance = evaluation.scenario.sample(evaluation.seeds[0], redraw=False)
    start = time.process_time()
    solve_links(instance, np.ones(instance.stations, bool), np.ones_like(instance.cached))
    seconds = time.process_time() - start
    notice = f"a solve takes about {seconds:.2g} s on these {instance.stations} stations"
    if EXPERT in (split_options(name)[0] for name in evaluation.controllers):
        most = instance.stations**2 * instance.groups / 2
        notice += (
            f". A decision of lgsbf takes up to {most:,.0f} solves, or {most * seconds:,.0f} s;"
            " sweep and pretrained-v2 take at most about 100"
        )
    tell(notice)


def _outputs(settings: Settings) -> Outputs:
    results = ("results.csv", "summary.json", "report.html")
    animated = Scenario.load(settings["scenario"], channels=None).changes_over_time
    return Outputs(("episodes.jsonl",), (*results, "day.gif") if animated else results)


def _watts(entry: dict[str, Any]) -> list[float]:
    return [row.get("cost_w", row["power_w"]) for row in entry["rows"]]


def _summary(evaluation: Evaluation, settings: dict[str, Any], rows: list[Row]) -> dict[str, Any]:
    once = rows[:: len(evaluation.controllers)]
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {
        "format": "lgsbf-summary",
        "format_version": FORMAT_VERSION if evaluation.settlement.partial else 1,
        **settings,
        "versions": {"lgsbf-env": __version__, "python": platform.python_version()} | versions,
        "networks": sum(row["intervals"] for row in once),
        "unservable_draws": sum(row["redraws"] for row in once),
        "results": summarise(rows, evaluation.suite.reference_rows() if evaluation.suite else ()),
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Estimate):
        return value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value
