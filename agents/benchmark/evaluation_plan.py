"""Turn the arguments of `evaluate` into a plan: the controllers, networks and rules to play."""

import hashlib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from agents.benchmark.kinds import Kind
from agents.benchmark.results_table import CLAIRVOYANT, NO_DELAY, REFERENCES
from agents.benchmark.solver_spec import solver_name, solver_of
from agents.benchmark.suites import Suite, suite_named
from agents.benchmark.trace import Trace
from agents.controller import Controller
from agents.controller_spec import ControllerSpec, Source, controller_specs_of
from agents.jobs import scenarios
from agents.jobs.libraries import has_torch
from agents.jobs.provenance import SETTINGS_FILES
from agents.jobs.seeds import network_seeds
from agents.jobs.wording import spelled, warn_no_effect
from agents.registry import BUILT_IN, build, split_options
from agents.rollout import PlayedInterval, Watcher, networks_of, play
from lgsbf_env import Decision, InputError, Instance, Outcome, Scenario, __version__, checks
from lgsbf_env._internal import HOURS, OF_DEPTHS, SolverSource, task_implied_by, task_named
from lgsbf_env.notices import tell
from lgsbf_env.simulator import Settlement, Simulator, truth_of
from lgsbf_env.storage import as_fields

Controllers = Mapping[str, Source | Sequence[Source]] | Iterable[Source] | Source
Instances = Instance | str | os.PathLike[str] | Iterable[Instance | str | os.PathLike[str]]

_WITHOUT_DELAY = {"eagerness": 0.6, "waking": 0.7, "late": 0.4}  # tuned on validation episodes
_NEEDS_TORCH = "pretrained"  # alone among the built-in controllers
UNDER_TARGETS = ("timer", "look-ahead", "sleep-policy-v2")
_EPISODES_OF_TWO_DAYS = 2 * HOURS
_MOST_TRUTHS = 10_000
_DRAWABLE_EPISODES = 8  # the report draws one of them
_DRAWABLE_INTERVALS = 1000


class ReplayedEpisode(NamedTuple):
    """The outcomes of the episode that the report draws."""

    episode: int
    radius_m: float
    outcomes: dict[str, list[Outcome]]  # by controller, and then by interval
    own: list[str]  # the user's own controllers


@dataclass(frozen=True)
class EvaluationPlan:
    """The controllers, networks and rules of an evaluation.

    Calling it with an episode's index, perhaps in a worker, scores every controller on that
    episode.
    """

    specs: tuple[ControllerSpec, ...]
    scenario: Scenario
    seeds: range
    settlement: Settlement
    solver: SolverSource = "compiled"
    suite: Suite | None = None
    instances: tuple[tuple[str, Instance], ...] = ()  # by name; in place of the scenario's draws
    truths: int = 1
    trace: bool = False
    baseline: str | None = None  # the label of a row, here or in the suite's reference
    tune: bool | None = None  # whether its rivals are tuned first; None: only as a suite ships them
    tuned: Mapping[str, Mapping[str, float]] = field(
        default_factory=dict
    )  # by label, once they are

    def __call__(self, episode: int) -> dict[str, Any]:
        seed = self.seeds[episode]
        rows = []
        decisions: dict[str, list[Any]] = {}
        traces = []
        networks = self._networks(episode)
        solver = solver_of(self.solver)
        source: dict[str, Any] = {"seed": seed}
        if self.instances:
            source["instance"] = self.instances[episode][0]
        if self.kinds:
            source["kind"] = self.kinds[episode].name
        for spec in self.specs:
            if (target := spec.target) is not None:
                _warm_up(spec.source, target)
            shown = self._networks(episode, at_once=True) if spec.target == NO_DELAY else networks
            if _is_clairvoyant(spec):
                shown = [truth_of(network, seed, at) for at, network in enumerate(networks)]
            make = partial(self._make, spec)
            watchers: list[Watcher] = []
            if episode < _DRAWABLE_EPISODES and not spec.run:
                watchers.append(partial(_store_decision, decisions.setdefault(spec.name, [])))
            if self.trace:
                watchers.append(trace := Trace())
                traces.append(trace.tables)
            score = play(make, shown, seed, solver, self.settlement, self.truths, watchers)
            scored = score.columns(self.settlement, self.scenario)
            run = {"run": spec.run or 0} if self.has_runs else {}
            rows.append({"controller": spec.name, "episode": episode} | scored | source | run)
        return {"rows": rows, "decisions": decisions} | ({"traces": traces} if traces else {})

    @property
    def has_runs(self) -> bool:
        return any(spec.run is not None for spec in self.specs)

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """Each episode's kind of network, if the suite mixes several; otherwise empty."""
        return self.suite.kinds if self.suite else ()

    def scenario_of(self, episode: int) -> Scenario:
        if self.kinds:
            return self.kinds[episode].scenario(self.seeds[episode])
        return self.scenario

    def _networks(self, episode: int, at_once: bool = False) -> Iterable[Any]:
        if self.instances:
            return [self.instances[episode][1]]
        scenario = self.scenario_of(episode)
        if at_once:
            no_time = np.zeros_like(scenario.depth_power)
            with warnings.catch_warnings(action="ignore"):  # they were given when it was made
                scenario = scenario.replace(depth_delay_ms=no_time, depth_sink_ms=None)
        return networks_of(scenario, self.seeds[episode], self.settlement)

    def _make(self, spec: ControllerSpec) -> Controller:
        if spec.target == NO_DELAY:
            if not self.settlement.sleeps or self.scenario.depth_power is None:
                raise InputError(f"{NO_DELAY} needs depths of sleep; use the scenario sleep")
            return build("look-ahead", _WITHOUT_DELAY | split_options(spec.source)[1])
        if not _is_clairvoyant(spec):
            return spec.make()
        if not self.settlement.partial:
            partial_service = spelled("env", "Delivery-v1")
            raise InputError(f"{CLAIRVOYANT} needs partial service: add {partial_service}")
        if self.settlement.queues or self.scenario.cache_model:
            raise InputError(
                f"{CLAIRVOYANT} is shown one interval, so it bounds nothing in a queue, or where"
                " caches change"
            )
        if self.truths > 1:
            raise InputError(f"{CLAIRVOYANT} is shown one truth, so it cannot meet several")
        return build("sample-average")

    def replay_episode(self, entries: list[dict[str, Any]]) -> ReplayedEpisode:
        """Replay the stored episode on which the controllers' decisions differ most."""
        episode = int(np.argmax([_variety(entry["decisions"]) for entry in entries]))
        targets = {spec.name: spec.target for spec in self.specs}
        outcomes = {}
        solver = "compiled" if self.solver == "cvxpy" else solver_of(self.solver)
        for name, stored in entries[episode]["decisions"].items():
            networks = self._networks(episode, at_once=targets[name] == NO_DELAY)
            simulator = Simulator(networks, self.settlement, solver, self.seeds[episode])
            outcomes[name] = [
                simulator.step(Decision(*bits)) if bits else simulator.forfeit() for bits in stored
            ]
        own = [name for name in outcomes if targets[name] not in (*BUILT_IN, *REFERENCES)]
        return ReplayedEpisode(episode, self.scenario_of(episode).radius_m, outcomes, own)

    def settings(self) -> dict[str, Any]:
        """Return all that the results depend on, and check that each controller can be made."""
        for spec in self.specs:
            self._make(spec)
        service = self.settlement.benchmark.service
        optional: dict[str, Any] = {"service": service} if service else {}
        if self.truths > 1:
            optional["truths"] = self.truths
        if self.trace:
            optional["trace"] = True
        if self.instances:
            optional["instances"] = {name: _digest(instance) for name, instance in self.instances}
        return optional | {
            "controllers": [
                spec.name if spec.target in REFERENCES else spec.identity() for spec in self.specs
            ],
            "suite": self.suite and self.suite.name,
            "scenario": {} if self.instances or self.kinds else as_fields(self.scenario),
            "seeds": {"first": self.seeds[0], "count": len(self.seeds)},
            "solver": solver_name(self.solver),
            "lgsbf_env": __version__,
        }


def evaluation_plan_of(
    controllers: Controllers | None,
    scenario: Scenario | None,
    *,
    suite: str | None = None,
    instances: Instances | None = None,
    episodes: int | None,
    seed: int | None,
    env: str | None,
    solver: SolverSource,
    truths: int | None,
    baseline: Source | None,
    trace: bool,
    tune: bool | None,
) -> EvaluationPlan:
    """Check the arguments of `evaluate`, and return the plan that they describe."""
    solver_of(solver)
    chosen = None
    run = 0 if seed is None else seed
    saved: tuple[tuple[str, Instance], ...] = ()
    if instances is not None:
        if scenario is not None or suite is not None:
            raise InputError(
                f"{spelled('instances')} fixes the networks; drop the suite and the scenario"
            )
        saved = _named_instances(instances)
        if episodes is not None:
            saved = saved[: checks.integer("episodes", episodes, 1, 10**6)]
        least_known = min(instance.csi_correlation for _, instance in saved)
        implied = task_implied_by(Scenario(csi_correlation=least_known))
        settlement = (task_named(env) if env else implied or task_named("Delivery")).settlement
        if settlement.queues:
            raise InputError(
                f"a queue needs a scenario: each of {spelled('instances')} is one interval"
            )
        saved = tuple((name, _without_queue(instance)) for name, instance in saved)
        seeds = network_seeds("evaluation", run, len(saved))
    elif suite is not None:
        if scenario is not None or seed is not None:
            raise InputError(
                f"{spelled('suite')} fixes the networks; drop the seed and the scenario"
            )
        chosen = suite_named(suite)
        idle = [spelled(name) for name, value in (("env", env), ("truths", truths)) if value]
        warn_no_effect(idle, f"beside {spelled('suite')}")
        truths = chosen.truths
        if episodes is not None:
            checks.integer(f"episodes of {chosen.name}", episodes, 1, chosen.episodes)
        scenario, settlement, seeds = chosen.scenario, chosen.settlement, chosen.seeds[:episodes]
    else:
        task = scenarios.given_task(env, scenario) or task_named("Delivery")
        settlement = task.settlement_for(scenario or Scenario())
        usual = _usual_episodes(scenario or Scenario(), settlement)
        seeds = network_seeds("evaluation", run, usual if episodes is None else episodes)
        if scenario is not None:
            scenario = scenarios.on_part_of_log(scenario, "test")
            scenarios.check_playable(scenario, task)
            scenarios.warn_if_unsplit(scenario)
            scenarios.warn_of_unscored(scenario, task)
    specs = controller_specs_of(
        _default_controllers(scenario, settlement) if controllers is None else controllers
    )
    scenario = scenario or Scenario()
    truths = checks.integer("truths", 1 if truths is None else truths, 1, _MOST_TRUTHS)
    networks: list[Any] = [instance for _, instance in saved] or [scenario]
    if truths > 1 and settlement.queues:
        warn_no_effect([spelled("truths")], "in a queue, where each truth leads to another queue")
        truths = 1
    if truths > 1 and not (settlement.partial and any(n.csi_correlation < 1 for n in networks)):
        warn_no_effect([spelled("truths")], "where the channels are exact")
        truths = 1
    specs, label = _with_baseline(specs, baseline, chosen)
    shown = checks.flag("trace", trace), label, tune if tune is None else checks.flag("tune", tune)
    return EvaluationPlan(specs, scenario, seeds, settlement, solver, chosen, saved, truths, *shown)


def _usual_episodes(scenario: Scenario, settlement: Settlement) -> int:
    """Drops are rare, so a target on them needs more episodes. A day needs whole days."""
    if scenario.spreads_hours or (scenario.has_targets and settlement.queues):
        return _EPISODES_OF_TWO_DAYS
    return settlement.benchmark.episodes


def _default_controllers(scenario: Scenario | None, settlement: Settlement) -> list[str]:
    names = settlement.benchmark.controllers
    if settlement.sleeps and scenario is not None and scenario.has_targets:
        return list(UNDER_TARGETS)
    if has_torch() or _NEEDS_TORCH not in names:
        return list(names)
    tell(f"{_NEEDS_TORCH} is left out, as it needs torch, which is not installed")
    return [name for name in names if name != _NEEDS_TORCH]


def _with_baseline(
    specs: tuple[ControllerSpec, ...], baseline: Source | None, suite: Suite | None
) -> tuple[tuple[ControllerSpec, ...], str | None]:
    """Return the specs and the baseline's label.

    The baseline is added to the specs, unless it is among them or in the suite's reference results.
    """
    if baseline is None:
        return specs, None
    wanted = ControllerSpec.of(baseline)
    by_label = [each for each in specs if each.name == wanted.name and wanted.target]
    by_source = [
        each
        for each in specs
        if each.source is baseline or (wanted.target and each.source == wanted.source)
    ]
    for found in (by_label + by_source)[:1]:
        return specs, found.name
    if suite and any(row["controller"] == wanted.source for row in suite.reference_rows()):
        return specs, wanted.name
    if any(each.name == wanted.name for each in specs):
        wanted = ControllerSpec.of(baseline, "baseline")
    return (*specs, wanted), wanted.name


def _named_instances(given: Instances) -> tuple[tuple[str, Instance], ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    named: dict[str, Instance] = {}
    for place, source in enumerate(given if several else [given]):  # type: ignore[arg-type]
        if isinstance(source, Instance):
            named[f"instance {place}"] = source
            continue
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"instances must be Instances, or their files, not {source!r}")
        path = Path(source)
        files = sorted(path.glob("*.npz")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no .npz file")
        with SETTINGS_FILES.watching():
            named |= {str(file): Instance.load(file) for file in files}
    if not named:
        raise InputError(f"{spelled('instances')} is empty")
    return tuple(named.items())


def _without_queue(instance: Instance) -> Instance:
    if instance.has_targets:
        warn_no_effect(["service targets"], "on saved instances; give them to a scenario")
        instance = instance.replace(max_dropped=None, max_delay_ms=None)
    if instance.patience is None:
        return instance
    warn_no_effect(["patience"], "on saved instances, which have no later interval")
    return instance.replace(**dict.fromkeys(("patience", "wait_w", "arrivals", "room", *OF_DEPTHS)))


def _is_clairvoyant(spec: ControllerSpec) -> bool:
    return isinstance(spec.source, str) and spec.source == CLAIRVOYANT


@cache
def _warm_up(name: str, target: str) -> None:
    """Load a built-in controller's or a checkpoint's code before timing starts.

    A user's own code is never run for this.
    """
    if target in BUILT_IN or Path(target).is_dir():
        with suppress(InputError):  # an MLP takes no other size
            build(name).decide(Scenario(stations=3, users=3, cache_size=0).sample())


def _digest(instance: Instance) -> str:
    given = [value for value in instance.arguments().values() if value is not None]
    values = (cloudpickle.dumps(v) if callable(v) else np.asarray(v).tobytes() for v in given)
    return hashlib.sha256(b"".join(values)).hexdigest()[:16]


def _store_decision(stored: list[Any], simulator: Simulator, played: PlayedInterval) -> None:
    """Append the interval's decision to `stored` as lists, or None if it was forfeited."""
    if len(stored) < _DRAWABLE_INTERVALS:
        decision = simulator.settled.decided(simulator.settlement.sleeps)
        parts = [part for part in vars(decision).values() if part is not None]
        stored.append(None if played.forfeited else [part.tolist() for part in parts])


def _variety(decisions: dict[str, list[Any]]) -> int:
    """Count the distinct sequences of awake stations among the controllers."""
    return len({str([bits and bits[0] for bits in stored]) for stored in decisions.values()})
