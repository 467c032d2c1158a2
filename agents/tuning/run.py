"""A tuning run: its arguments, its episodes, its folder and its verdict."""

import json
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.controller_spec import ControllerSpec, Tuned, with_options
from agents.jobs import scenarios
from agents.jobs.folder import Outputs, claimed, folder_named
from agents.jobs.journal import Journal
from agents.jobs.progress import progress
from agents.jobs.provenance import new_job
from agents.jobs.seeds import network_seeds
from agents.jobs.wording import spelled, warn_no_effect
from agents.jobs.workers import Workers
from agents.scoring import Figures
from agents.tuning.search import MOST_CONFIRMATIONS, TRIALS_IN_A_CONFIRMATION, Confirmed, Search
from agents.tuning.space import Space, built_in_options, given_space, mean_arrivals
from agents.tuning.validation import FIGURES, TARGETS, Validation
from lgsbf_env import InputError, Scenario, __version__, checks
from lgsbf_env._internal import HOURS, task_named
from lgsbf_env.scenario import ScenarioSource
from lgsbf_env.simulator import Settlement
from lgsbf_env.storage import as_fields, write_atomically

FORMAT = {"format": "lgsbf-tuned", "format_version": 1}
_OUTPUTS = Outputs(("trials.jsonl",), ("tuned.json",))
_TRIALS_FOR_AN_OPTION, _MOST_TRIALS = 32, 128
# A confirmation plays about so many requests, unless that takes more intervals than the next.
_REQUESTS, _MOST_INTERVALS = 48_000, 24_000
_LEAST_EPISODES = 8


class TuningPlan(NamedTuple):
    validation: Validation
    space: Space
    trials: int
    episodes: int  # of a confirmation
    seed: int

    def settings(self) -> dict[str, Any]:
        validation = self.validation
        return {
            "controller": ControllerSpec.of(validation.source).identity(),
            "scenario": as_fields(validation.scenario),
            "service": validation.settlement.benchmark.service,
            "space": {option.name: option[1:] for option in self.space.options},
            "trials": self.trials,
            "episodes": self.episodes,
            "seed": self.seed,
            "lgsbf_env": __version__,
        }


@new_job()
def tune(
    controller: Any,
    scenario: ScenarioSource | None = None,
    *,
    space: Mapping[str, Sequence[float]] | None = None,
    trials: int | None = None,
    episodes: int | None = None,
    seed: int = 0,
    env: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int = 1,
    ray_address: str | None = None,
    **fields: Any,
) -> Tuned:
    """Tune a controller on validation episodes, as `lgsbf tune` does.

    With service targets it seeks the least power that meets them, with a margin for noise, and
    warns if it finds none. Without them it seeks the least cost.

    Args:
        controller: A name as for `make`, or a function or class that makes a controller from the
            options as keywords. Options that a name sets stay as they are.
        scenario: A preset's name, a TOML path or a `Scenario`. By default `paper`.
        space: Each option's lowest and highest value. Two integers mean an integer. By default,
            all the options of a built-in rival.
        trials: How many settings are tried. By default 32 for each option, and at most 128.
        episodes: On which the best settings are confirmed; a trial plays a sixteenth as many. By
            default, enough for about 48,000 requests.
        seed: Which validation episodes, and the search's own luck.
        env: As for `evaluate`.
        out: A folder for tuned.json. The same call resumes there.
        overwrite: Discard what `out` holds.
        workers: Processes. The result stays the same.
        ray_address: Run on this Ray cluster.
        **fields: Changes to the scenario.

    Returns:
        The controller with the best options, which are its `settings`.
    """
    chosen = scenarios.given_scenario(scenario, fields) or Scenario()
    task = scenarios.given_task(env, chosen) or task_named("Delivery")
    scenarios.check_playable(chosen, task)
    settlement = task.settlement_for(chosen)
    plan = tuning_plan_of(controller, chosen, settlement, space, trials, episodes, seed)
    overwrite = checks.flag("overwrite", overwrite)
    if out is None:
        warn_no_effect([spelled("overwrite")] if overwrite else [], f"without {spelled('out')}")
    return run(plan, folder_named(out), Workers(workers, ray_address), overwrite)


def tuning_plan_of(
    controller: Any,
    scenario: Scenario,
    settlement: Settlement,
    space: Any = None,
    trials: int | None = None,
    episodes: int | None = None,
    seed: int = 0,
) -> TuningPlan:
    source = os.fspath(controller) if isinstance(controller, os.PathLike) else controller
    if not isinstance(source, str) and not callable(source):
        raise InputError(
            "tune needs a controller's name, or a function that makes one from its options, not"
            f" {controller!r}"
        )
    scenario = scenarios.on_part_of_log(scenario, "train", always=True)
    searched = _space_of(source, scenario, settlement) if space is None else given_space(space)
    _check_options(source, searched)
    if trials is None:
        trials = min(_TRIALS_FOR_AN_OPTION * len(searched.options), _MOST_TRIALS)
    return TuningPlan(
        Validation(source, scenario, settlement),
        searched,
        checks.integer("trials", trials, 2, 2000),
        checks.integer("episodes", _usual(episodes, scenario, settlement), 2, 10**5),
        checks.integer("seed", seed, 0, 999_999),
    )


def _space_of(source: Any, scenario: Scenario, settlement: Settlement) -> Space:
    if isinstance(source, str):
        ControllerSpec.of(source).make()  # so that a wrong name is called so
        if options := built_in_options(source, scenario, settlement):
            return Space(options)
    raise InputError(
        f"say which options of {ControllerSpec.of(source).name} to tune, as in"
        f" {spelled('space')}: each one's name, with its lowest and highest value"
    )


def _check_options(source: Any, space: Space) -> None:
    """Before any episode is played: it must take the options, at both ends of their ranges."""
    for point in space.bounds.T:
        settings = space.settings_at(point)
        try:
            ControllerSpec.of(with_options(source, settings), "to be tuned").make()
        except InputError as error:
            raise InputError(f"cannot tune with {settings}: {error}") from None


def _usual(episodes: int | None, scenario: Scenario, settlement: Settlement) -> int:
    if episodes is not None:
        return episodes
    intervals = scenario.intervals if settlement.ties_intervals(scenario) else 1
    needed = min(_REQUESTS / mean_arrivals(scenario, settlement), _MOST_INTERVALS) / intervals
    if scenario.spreads_hours:
        return HOURS * math.ceil(needed / HOURS)
    return max(_LEAST_EPISODES, round(needed))


def run(plan: TuningPlan, folder: Path | None, workers: Workers, overwrite: bool) -> Tuned:
    """With a `folder`, resume there and write the result."""
    claim = folder and claimed(folder, "tune", plan.settings(), lambda _: _OUTPUTS, overwrite)
    with claim or nullcontext():
        best = _search(plan, Journal(folder and folder / "trials.jsonl"), workers)
        settings = plan.space.settings_at(best.point)
        tuned = Tuned(plan.validation.source, settings, _verdict(plan.validation, best))
        if folder is not None:
            found = {"name": tuned.name, "settings": settings, "validation": tuned.validation}
            write_atomically(folder / "tuned.json", json.dumps(FORMAT | found, indent=1) + "\n")
    return tuned


def _search(plan: TuningPlan, journal: Journal, workers: Workers) -> Confirmed:
    validation = plan.validation
    targets = [
        getattr(validation.scenario, name) if validation.has_targets else None for name in TARGETS
    ]
    search = Search(plan.space, np.array(targets, float), validation.fixed_w, plan.seed)
    of_a_trial = math.ceil(plan.episodes / TRIALS_IN_A_CONFIRMATION)
    seeds = network_seeds("validation", plan.seed, plan.episodes + plan.trials * of_a_trial)
    confirming, exploring = seeds[: plan.episodes], seeds[plan.episodes :]
    most = plan.trials * of_a_trial + MOST_CONFIRMATIONS * plan.episodes
    label = f"tuning {ControllerSpec.of(validation.source).name[:24]}"

    with workers.kept_for(validation) as running, progress(None, label, most) as bar:

        def measure(candidates: Sequence[dict[str, float]], chosen: range) -> list[Figures]:
            tasks = [(settings, seed) for settings in candidates for seed in chosen]
            sums = journal.map(validation, tasks, running, "episodes", list, quiet=True)
            bar.update(len(tasks))
            firsts = range(0, len(sums), len(chosen))
            return [Figures.pooled(sums[first : first + len(chosen)]) for first in firsts]

        search.explore(
            lambda candidates, n: measure(candidates, exploring[n * of_a_trial :][:of_a_trial]),
            plan.trials,
        )
        best = search.confirm(lambda settings: measure([settings], confirming)[0])
        bar.total = bar.n
    return best


def _verdict(validation: Validation, best: Confirmed) -> dict[str, Any]:
    """The figures on validation. Warns of each target that they miss."""
    verdict: dict[str, Any] = {"score_w": best.figures.score_w}
    if validation.settlement.partial:
        verdict |= dict(zip(FIGURES, best.figures.limited.tolist(), strict=True))
    if not validation.settlement.queues:
        verdict.pop("delay_ms", None)
    if not validation.has_targets:
        return verdict
    missed = [
        f"{target} is {limit:g}, and the nearest was {verdict[figure]:.3g}"
        for target, figure in zip(TARGETS, FIGURES, strict=True)
        if (limit := getattr(validation.scenario, target)) is not None and verdict[figure] > limit
    ]
    name = ControllerSpec.of(validation.source).name
    if missed:
        warnings.warn(f"the targets are out of reach of {name}: {'; '.join(missed)}", stacklevel=4)
    elif best.miss > 0:
        warnings.warn(f"{name} meets the targets, but with no margin for noise", stacklevel=4)
    return verdict | {"meets_targets": not missed}
