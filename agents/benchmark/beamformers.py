"""Score beamformers on the same problems as Stage III."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.benchmark.beamformer_report import FILES, STAGE3, BeamformerReport
from agents.benchmark.solver_spec import RIVALS, solver_name, solver_of
from agents.benchmark.statistics import Row
from agents.controller_spec import ControllerSpec, Source
from agents.jobs import scenarios
from agents.jobs.folder import Outputs, claimed, folder_named
from agents.jobs.isolation import raise_if_interrupted, seed_global_generators
from agents.jobs.journal import Journal
from agents.jobs.provenance import SOURCE_FILES, new_job
from agents.jobs.seeds import network_seeds
from agents.jobs.wording import spelled, warn_no_effect
from agents.jobs.workers import Workers
from agents.rollout import networks_of, play
from lgsbf_env import Decision, InputError, Outcome, Result, Scenario, checks, solve
from lgsbf_env._internal import SolverSource, served_problem, task_named, working_time_s
from lgsbf_env.scenario import ScenarioSource
from lgsbf_env.simulator import Settlement
from lgsbf_env.storage import as_fields

Beamformers = Mapping[str, SolverSource] | Iterable[SolverSource] | SolverSource
_JOURNAL = "episodes.jsonl"


@new_job()
def evaluate_beamformers(
    beamformers: Beamformers | None = None,
    scenario: ScenarioSource | None = None,
    *,
    controller: Source = "all-on",
    episodes: int | None = None,
    seed: int = 0,
    env: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int = 1,
    ray_address: str | None = None,
    **fields: Any,
) -> BeamformerReport:
    """Score beamformers on the same problems as Stage III, as `lgsbf evaluate-beamformers` does.

    A controller plays each episode. Each interval in which Stage III serves anybody is a problem:
    those users, on their true channels and on the links of the controller's decision.

    Args:
        beamformers: A list, or a dictionary by label. Each is a function as for `solve`,
            `"file.py:function"`, `"matched"`, `"zero-forcing"` or `"cvxpy"`. By default
            `matched` and `zero-forcing`. Stage III always has a row, `stage3`.
        scenario: A preset's name, a TOML path or a `Scenario`. By default `paper`.
        controller: Whose decisions pose the problems: a name, a class or a live object.
        episodes: By default 50, or 16 of a queue.
        seed: Which networks. They are those of `evaluate`, and none is in a dataset.
        env: Whose rules settle a decision, as in `evaluate`.
        out: A folder for results.csv and summary.json. The same call resumes there. Without it
            nothing is written.
        overwrite: Discard what `out` holds.
        workers: Processes. The results stay the same.
        ray_address: Run on this Ray cluster.
        **fields: Changes to the scenario.
    """
    labelled = _labelled(list(RIVALS) if beamformers is None else beamformers)
    chosen, settlement = _networks(scenarios.given_scenario(scenario, fields), env)
    count = settlement.benchmark.episodes if episodes is None else episodes
    seeds = network_seeds("evaluation", seed, count)
    scorer = _EpisodeScorer(labelled, ControllerSpec.of(controller), chosen, settlement, seeds)
    folder, overwrite = folder_named(out), checks.flag("overwrite", overwrite)
    pool = Workers(workers, ray_address)
    settings = scorer.settings()

    def scored(journal_file: Path | None) -> BeamformerReport:
        entries = Journal(journal_file).map(scorer, range(len(seeds)), pool, "episodes", _watts)
        rows = [row for entry in entries for row in entry["rows"]]
        if not rows:
            raise InputError(
                f"Stage III serves nobody on the decisions of {scorer.controller.name}, so there"
                f" is no problem to pose; choose another {spelled('controller')} or scenario"
            )
        return BeamformerReport(settings, rows, sum(entry["left_out"] for entry in entries))

    if folder is None:
        warn_no_effect([spelled("overwrite")] if overwrite else [], f"without {spelled('out')}")
        return scored(None)
    outputs = Outputs((_JOURNAL,), FILES)
    with claimed(folder, "evaluate-beamformers", settings, lambda _: outputs, overwrite):
        report = scored(folder / _JOURNAL)
        report.write(folder)
    return report


def _labelled(given: Beamformers) -> dict[str, SolverSource]:
    """Return the beamformers by label, with Stage III first."""
    if isinstance(given, Mapping):
        pairs = [(str(label), source) for label, source in given.items()]
    else:
        is_one = isinstance(given, str) or callable(given) or not isinstance(given, Iterable)
        sources: Any = [given] if is_one else given
        pairs = [(solver_name(source), source) for source in sources]
    if not pairs:
        raise InputError(f"{spelled('beamformers')} is empty")
    labelled: dict[str, SolverSource] = {STAGE3: "compiled"}
    for label, source in pairs:
        if label == STAGE3:
            raise InputError(f"{STAGE3} is the label of Stage III, which always has a row")
        if label in labelled:
            raise InputError(f"two beamformers are named {label}; give each a label of its own")
        solver_of(source)
        labelled[label] = source
    return labelled


def _networks(given: Scenario | None, env: str | None) -> tuple[Scenario, Settlement]:
    """Return the scenario and the rule of settlement that `evaluate` would play."""
    task = scenarios.given_task(env, given) or task_named("Delivery")
    scenario = scenarios.on_part_of_log(given or Scenario(), "test")
    scenarios.check_playable(scenario, task)
    scenarios.warn_if_unsplit(scenario)
    scenarios.warn_of_unscored(scenario, task)
    if scenario.power_model is not None:
        warn_no_effect(["power_model"], "on the transmit power that beamformers are scored by")
    return scenario, task.settlement_for(scenario)


@dataclass(frozen=True)
class _EpisodeScorer:
    """Called with an episode's index, perhaps in a worker, it scores every beamformer on that."""

    beamformers: dict[str, SolverSource]
    controller: ControllerSpec
    scenario: Scenario
    settlement: Settlement
    seeds: range

    def settings(self) -> dict[str, Any]:
        """Return all that the results depend on, and check that the controller can be made."""
        self.controller.make()
        return {
            "beamformers": {label: solver_name(each) for label, each in self.beamformers.items()},
            "controller": self.controller.identity(),
            "service": self.settlement.benchmark.service,
            "scenario": as_fields(self.scenario),
            "seeds": {"first": self.seeds[0], "count": len(self.seeds)},
        }

    def __call__(self, episode: int) -> dict[str, Any]:
        seed = self.seeds[episode]
        solvers = {label: solver_of(source) for label, source in self.beamformers.items()}
        outcomes = self._outcomes(seed)
        rows: list[Row] = []
        for interval, outcome in enumerate(outcomes):
            if (problem := served_problem(outcome)) is not None:
                place = {"episode": episode, "seed": seed, "interval": interval}
                rows += _scored(solvers, *problem, place)
        return {"rows": rows, "left_out": len(outcomes) - len(rows) // len(solvers)}

    def _outcomes(self, seed: int) -> list[Outcome]:
        outcomes: list[Any] = []
        score = play(
            self.controller.make,
            networks_of(self.scenario, seed, self.settlement),
            seed,
            settlement=self.settlement,
            watchers=[lambda simulator, _: outcomes.append(simulator.outcome)],
        )
        if score.error:
            name = self.controller.name
            raise InputError(f"controller {name} failed on seed {seed}: {score.error}")
        return outcomes


def _scored(
    solvers: dict[str, SolverSource], instance: Any, decision: Decision, place: Row
) -> list[Row]:
    """Return a row for each beamformer, or none if Stage III does not serve the problem."""
    rows: list[Row] = []
    for label, solver in solvers.items():
        # Seeded for each, so that neither the workers nor the other entries change its beams.
        seed_global_generators(place["seed"] + place["interval"])
        result, seconds = _timed(solver, instance, decision)
        if label == STAGE3:
            if not result.served:
                return []
            floor_w = result.bound_w - result.power.backhaul - result.power.static
            of_stage3 = {"stage3_w": result.power.transmit, "floor_w": floor_w}
        transmit_w = result.power.transmit if result.served else None
        own = {"served": int(result.served), "transmit_w": transmit_w, "seconds": seconds}
        rows.append({"beamformer": label} | place | {"users": instance.users} | own | of_stage3)
    return rows


def _timed(solver: SolverSource, instance: Any, decision: Decision) -> tuple[Result, float]:
    """Return the result of a solve, and its CPU seconds."""
    if solver == "cvxpy":
        import cvxpy  # noqa: F401  # it takes a second to load, which is no part of a solve
    with SOURCE_FILES.watching():
        start_s = working_time_s()
        result = solve(instance, decision, solver)
        seconds = working_time_s() - start_s
    raise_if_interrupted()
    return result, seconds


def _watts(entry: dict[str, Any]) -> list[float]:
    return [row["transmit_w"] or 0.0 for row in entry["rows"]]
