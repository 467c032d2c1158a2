"""Score controllers on the same networks, and write the run's files."""

import dataclasses
import importlib.metadata
import json
import os
import platform
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.benchmark.evaluation_plan import (
    Controllers,
    EvaluationPlan,
    Instances,
    evaluation_plan_of,
)
from agents.benchmark.results_table import EXPERT, REFERENCES, ResultsTable, with_total
from agents.benchmark.statistics import Row
from agents.benchmark.trace import TABLES
from agents.benchmark.tuned_rivals import with_tuned_rivals
from agents.controller_spec import Source, controller_specs_of
from agents.jobs.folder import Outputs, Settings, claimed, folder_named, read_record, settings_file
from agents.jobs.journal import Journal
from agents.jobs.provenance import new_job
from agents.jobs.scenarios import as_read_by, given_scenario, stored_scenario
from agents.jobs.wording import spelled, start_afresh, warn_no_effect
from agents.jobs.workers import Workers
from lgsbf_env import InputError, __version__, checks
from lgsbf_env._internal import FIRST_CONTROLLERS, SolverSource
from lgsbf_env.notices import tell
from lgsbf_env.scenario import ScenarioSource
from lgsbf_env.toolkit import solve_links

if TYPE_CHECKING:
    from agents.benchmark.report import Report

_QUICK_STATIONS = 12
_LIBRARIES = ("numpy", "numba", "gymnasium", "scipy", "torch", "cvxpy", "clarabel")


@new_job()
def evaluate(
    controllers: Controllers | None = None,
    scenario: ScenarioSource | None = None,
    *,
    suite: str | None = None,
    instances: Instances | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    env: str | None = None,
    solver: SolverSource = "compiled",
    truths: int | None = None,
    baseline: Source | None = None,
    trace: bool = False,
    tune: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int = 1,
    ray_address: str | None = None,
    **fields: Any,
) -> "Report":
    """Score controllers on the same networks, as `lgsbf evaluate` does.

    Args:
        controllers: Names as for `make`, classes or live objects: a list of them, or a dictionary
            by label. There a list stands for the training runs of one method, which get one row.
            By default, the main built-in ones.
        scenario: A preset's name, a TOML path or a `Scenario`. By default `paper`.
        suite: In place of a scenario: fixed networks with reference results, such as `"aged-v1"`.
        instances: In place of a scenario: `Instance`s, their files, or folders of those.
        episodes: By default 50; 16 of a queue, or 48 with targets or a spread day; a whole suite.
        seed: Which networks. By default 0.
        env: Whose rules settle a decision. By default `Sleep` if the scenario has depths,
            `Queue` if it has arrivals, `Delivery-v1` if it is aged, and else `Delivery`.
        solver: For scoring: `"compiled"`, or any beamformer that `evaluate_beamformers` takes.
        truths: On aged channels, settle each decision on this many truths. By default 1.
        baseline: What every row is paired with: a label among `controllers`, or any controller.
            By default `lgsbf`; on a queue, the best classical rival in the run or the suite.
        trace: Keep a row for each interval and each request: `report.intervals` and `.requests`.
        tune: First tune the built-in rivals on validation episodes, as `agents.tune` does. A suite
            with targets ships their settings, and uses them unless this is false.
        out: A folder for results.csv, summary.json and report.html. The same call resumes there.
            Without it nothing is written.
        overwrite: Discard what `out` holds.
        workers: Processes. The results stay the same.
        ray_address: Run on this Ray cluster.
        **fields: Changes to the scenario.

    Returns:
        A report. `results` and `summary` are pandas frames, and `chart(name)` draws it.
    """
    plan = evaluation_plan_of(
        controllers,
        given_scenario(scenario, fields),
        suite=suite,
        instances=instances,
        episodes=episodes,
        seed=seed,
        env=env,
        solver=solver,
        truths=truths,
        baseline=baseline,
        trace=trace,
        tune=tune,
    )
    folder = folder_named(out)
    overwrite = checks.flag("overwrite", overwrite)
    if controllers is None and folder is not None and not overwrite:
        plan = with_defaults_of(folder, plan)
    report = run(plan, folder, Workers(workers, ray_address), overwrite)
    for line in report.failures():
        warnings.warn(line, stacklevel=3)
    return report


def with_defaults_of(folder: Path, plan: EvaluationPlan) -> EvaluationPlan:
    """Return the plan with the earlier default controllers, if `folder`'s run began with those."""
    earlier = read_record(settings_file(folder, "evaluate"))
    if earlier and earlier.settings.get("controllers") == list(FIRST_CONTROLLERS):
        return dataclasses.replace(plan, specs=controller_specs_of(FIRST_CONTROLLERS))
    return plan


def run(plan: EvaluationPlan, folder: Path | None, workers: Workers, overwrite: bool) -> "Report":
    """Play the plan and return its report. With a `folder`, resume there and write the results."""
    if folder and not overwrite and (earlier := read_record(settings_file(folder, "evaluate"))):
        plan = dataclasses.replace(plan, scenario=as_read_by(earlier.settings, plan.scenario))
    if plan.tune or (plan.tune is None and plan.suite and plan.suite.tuned_settings()):
        plan.settings()  # which refuses a wrong controller before minutes of tuning
        plan = with_tuned_rivals(plan, folder, workers, overwrite)
    settings = plan.settings()
    if folder is None:
        warn_no_effect([spelled("overwrite")] if overwrite else [], f"without {spelled('out')}")
        return _played(plan, settings, Journal(None), workers)
    with claimed(folder, "evaluate", settings, _outputs, overwrite):
        journal = Journal(folder / "episodes.jsonl")
        finished = (folder / "results.csv").exists()
        if finished and len(journal.entries) < len(plan.seeds):
            raise InputError(f"{folder} already holds results.csv; {start_afresh()}")
        report = _played(plan, settings, journal, workers)
        if not finished or _stored_baseline(folder) not in (report.baseline, plan.baseline):
            report.write(folder)
    return report


def _stored_baseline(folder: Path) -> str | None:
    """Return the baseline in summary.json. A finished run is rewritten only if it changes."""
    file = folder / "summary.json"
    return json.loads(file.read_bytes()).get("baseline") if file.exists() else None


def _played(
    plan: EvaluationPlan, settings: Settings, journal: Journal, workers: Workers
) -> "Report":
    from agents.benchmark.report import Report  # loads matplotlib, which workers do not need

    episodes = range(len(plan.seeds))
    if len(journal.entries) < len(episodes):
        _say_if_slow(plan)
    entries = journal.map(plan, episodes, workers, "episodes", _watts)
    rows = [with_total(row) for entry in entries for row in entry["rows"]]
    # A run that an earlier release began lacks the later columns in its first rows.
    rows = [dict.fromkeys(rows[-1]) | row for row in rows]
    summary = _summary(plan, settings, rows)
    replay, traced = partial(plan.replay_episode, entries), entries if plan.trace else None
    references = [spec.name for spec in plan.specs if spec.target in REFERENCES]
    report = Report(plan.scenario, plan.settlement, summary, rows, replay, traced, references)
    for doubt in report.doubts():
        warnings.warn(doubt, stacklevel=5)
    return report


def _say_if_slow(plan: EvaluationPlan) -> None:
    """Print the time of one solve on a large network, where even one decision may take long."""
    if plan.instances or plan.scenario.stations <= _QUICK_STATIONS:
        return
    instance = plan.scenario.sample(plan.seeds[0], redraw=False)
    start = time.process_time()
    solve_links(instance, np.ones(instance.stations, bool), np.ones_like(instance.cached))
    seconds = time.process_time() - start
    notice = f"a solve takes about {seconds:.2g} s on these {instance.stations} stations"
    if any(spec.target == EXPERT for spec in plan.specs):
        most = instance.stations**2 * instance.groups / 2
        notice += (
            f". A decision of lgsbf takes up to {most:,.0f} solves, or {most * seconds:,.0f} s;"
            " sweep and pretrained-v2 take at most about 100"
        )
    tell(notice)


def _outputs(settings: Settings) -> Outputs:
    results = ("results.csv", "summary.json", "report.html")
    stored = settings["scenario"]
    over_time = stored_scenario(stored).changes_over_time or stored.get("cache_model")
    over_time = over_time or settings.get("service") not in (None, "partial")
    animation = ("day.gif",) if over_time else ()
    traces = tuple(f"{table}.csv" for table in TABLES if settings.get("trace"))
    return Outputs(("episodes.jsonl",), results + animation + traces)


def _watts(entry: dict[str, Any]) -> list[float]:
    return [row.get("cost_w", row["power_w"]) for row in entry["rows"]]


def _summary(plan: EvaluationPlan, settings: Settings, rows: list[Row]) -> dict[str, Any]:
    once = rows[:: len(plan.specs)]
    reference = plan.suite.reference_rows() if plan.suite else ()
    alone = [spec for spec in plan.specs if spec.target and spec.run is None]
    named = {spec.target: spec.name for spec in alone if spec.name in plan.tuned}
    named |= {spec.source: spec.name for spec in alone}
    rivals = [named.get(name, name) for name in plan.settlement.benchmark.rivals]
    candidates = [plan.baseline] if plan.baseline else rivals
    results = ResultsTable(rows, reference, named.get(EXPERT), candidates, plan.scenario)
    later: dict[str, Any] = {
        "baseline": results.baseline,
        "baseline_is_lgsbf": results.baseline == results.expert,
    }
    if plan.tuned:
        later["tuned"] = plan.tuned
    if plan.suite:
        later |= {"left_percent": results.left_percent, "reference_results": results.shipped()}
    if results.expert_w is not None and EXPERT not in named:
        later["lgsbf"] = {"stands_in": results.substitute, "watts": float(results.expert_w.mean())}
    if results.expert_w is not None and (plan.has_runs or plan.kinds):
        for key, by_network in (("matrices", True), ("matrices_by_kind", False)):
            later[key] = {
                name: each.tolist() for name, each in results.matrices(by_network).items()
            }
    return {
        "format": "lgsbf-summary",
        "format_version": _format_version(plan),
        **settings,
        "versions": {"lgsbf-env": __version__, "python": platform.python_version()} | _versions(),
        "networks": sum(row["intervals"] for row in once),
        "unservable_draws": sum(row["redraws"] for row in once),
        "results": results.summary(),
        **later,
    }


def _versions() -> dict[str, str]:
    """Return the versions of those libraries that are installed."""
    versions = {}
    for name in _LIBRARIES:
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def _format_version(plan: EvaluationPlan) -> int:
    """Return the oldest format version that can hold the plan's results."""
    if plan.scenario.pools_requests or plan.scenario.start_hour_code or plan.tuned:
        return 5
    has_repeats = plan.truths > 1 or plan.has_runs or plan.kinds
    return max(
        4 if plan.trace else 3 if has_repeats else 1, plan.settlement.benchmark.format_version
    )
