"""The one owner of time. Environments, the benchmark, datasets and DAgger all step through it."""

import copy
import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.beamforming.admission import begin_delivery, outcome_of
from lgsbf_env.beamforming.compiled_admission import admission_by
from lgsbf_env.beamforming.effort import EXACT
from lgsbf_env.beamforming.metering import record_solves
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending, SolverSource
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit.structs import Packed
from lgsbf_env.jit.threads import Job
from lgsbf_env.network.decision import Decision, check_shape, links_that_fit
from lgsbf_env.network.instance import changed, copy_of
from lgsbf_env.network.power import WholePower, whole_power_of
from lgsbf_env.network.power_fit import fitted
from lgsbf_env.observation import Observation, Observe, Sizes
from lgsbf_env.simulation import step as phases
from lgsbf_env.simulation.caches import Caches
from lgsbf_env.simulation.draws import CompiledTraffic, draw_interval
from lgsbf_env.simulation.episode import TRAINING_SEEDS, Episode
from lgsbf_env.simulation.metrics import StepMetrics
from lgsbf_env.simulation.requests import TrafficChunk
from lgsbf_env.simulation.settlement import ALL_OR_NOTHING, PARTIAL_SERVICE, Settlement
from lgsbf_env.simulation.snapshots import truth_of
from lgsbf_env.simulation.world import NEVER, blank_world
from lgsbf_env.simulation.world_row import Interval, Surroundings, WorldRow

__all__ = [
    "ALL_OR_NOTHING",
    "PARTIAL_SERVICE",
    "TRAINING_SEEDS",
    "Episode",
    "Settlement",
    "Simulator",
    "truth_of",
]

_WATTS = ("transmit_w", "backhaul_w", "static_w", "sleep_w", "wake_w")  # as in `WholePower`
_SHORTEST_LIFETIME = 2  # a channel as it is seen, and its truth


class Simulator:
    """Plays one network through its intervals: arrive, show, decide, settle, charge.

    It calls the phases of the compiled step one by one, and any plug-ins between them. Under
    partial service an interval is settled on its truth, which is drawn from `seed`, and depends on
    no decision.
    """

    def __init__(
        self,
        networks: Iterable[Any],  # instances; or `settlement.episode`
        settlement: Settlement = ALL_OR_NOTHING,
        solver: SolverSource = "compiled",
        seed: int = 0,
    ) -> None:
        self.solver = solver
        self.row: Any = None  # a `WorldRow`, which holds all that a step changes
        self._traffic: CompiledTraffic | None = None
        self.restart(networks, settlement, seed)

    def restart(self, networks: Iterable[Any], settlement: Settlement, seed: int) -> None:
        """Start a new episode, reusing the allocated arrays."""
        self.settlement = settlement
        self.failed = False  # whether an interval was lost half way, as when a plug-in raised
        self._copies: dict[str, tuple[int, Any]] = {}  # by name: an interval's serial, and a value
        self._earlier: tuple[int, Any] = NEVER, None  # the last interval with other surroundings
        self._caches: Caches | None = None
        episode: Any = iter(networks)
        if CompiledTraffic.can_draw(episode, settlement, seed):
            self._start_drawing(episode, seed)
        else:
            self._start_loading(episode, seed)
        phases.start(*self.place)
        scenario = getattr(episode, "scenario", None)
        if scenario is not None and scenario.cache_model is not None:
            self._caches = Caches(scenario, copy_of(self.view))
            self.row.state["has_plug_ins"] = True

    def _start_drawing(self, episode: Any, seed: int) -> None:
        """Compiled code draws the arrivals."""
        traffic, scenario = self._traffic, episode.scenario
        if not (traffic and traffic.scenario is scenario and traffic.settlement is self.settlement):
            traffic = self._traffic = CompiledTraffic(scenario, self.settlement)
        self._chunks: Any = None
        around = Surroundings(traffic.network, scenario.users, has_xy=True)
        self._allocate_for(around)
        self.row.make_room_for(traffic.lifetime)
        self._surround(around)
        state = self.row.state
        state["intervals"], state["seed"], state["truth_seed"] = (
            episode.intervals,
            episode.seed,
            seed,
        )

    def _start_loading(self, episode: Any, seed: int) -> None:
        """Python draws the arrivals, a chunk at a time."""
        self._chunks = self.settlement.chunks(episode, seed)
        first = next(self._chunks)
        if self.settlement.sleeps and first.network.depth is None:
            raise InputError("the instance has no depths of sleep; take one from Sleep-v0")
        around = _surroundings_of(first)
        self._allocate_for(around)
        self.row.load(first, keeps_queue=False)
        self._surround(around)

    def _allocate_for(self, around: Surroundings) -> None:
        sizes = around.capacity, around.network.stations, around.network.antennas
        if self.row is None or self.row.sizes != sizes:
            self.row = WorldRow(blank_world(*sizes, _SHORTEST_LIFETIME))

    def _surround(self, around: Surroundings) -> None:
        """Give the coming intervals these stations, caches and charges."""
        drawing = 0, 0
        if self._chunks is None and self._traffic is not None:
            drawing = draw_interval.address, self._traffic.law.address
        self._around = around
        self._params = Packed(around.params(self.settlement, *drawing))
        state = self.row.state
        state["params"] = state["planning_params"] = self._params.address
        state["draws"] = self._chunks is None
        has_plug_ins = around.network.power_model is not None or self._caches is not None
        state["has_plug_ins"] = has_plug_ins or not self._serves_in_compiled_code

    @property
    def _serves_in_compiled_code(self) -> bool:
        is_usual = self.settlement.begin is begin_delivery and self._around.truth is None
        return is_usual and self.solver == "compiled"

    # The coming interval.

    @property
    def place(self) -> tuple[int, int]:
        """Where the compiled phases find it: the world's address, and its row there."""
        return self.row.batch.address, self.row.index

    @property
    def running(self) -> bool:
        return bool(self.row.state["running"]) and not self.failed

    @property
    def interval(self) -> int:
        """How many have been played."""
        return int(self.row.state["interval"])

    @property
    def network(self) -> Instance:
        """For its stations, caches and charges. Its users are not those who are present."""
        return self._around.network

    @property
    def users(self) -> int:
        return self.row.present.users

    @property
    def groups(self) -> int:
        return self.row.present.groups

    @property
    def arrived(self) -> int:
        """The users who are new in the coming interval, with any for whom a queue has no room."""
        return int(self.row.present.queue.arrivals["arrived"])

    @property
    def cached(self) -> Bools:
        """[station, group]: as in `view`, without the cost of copying the rest."""
        return self.network.cache[np.unique(self.row.present.queue.file[: self.users])].T.copy()

    @property
    def can_skip(self) -> bool:
        """Whether the next interval depends on nothing but the stations that were awake."""
        return not self.settlement.queues and self._caches is None

    @property
    def view(self) -> Instance:
        """What a controller may know of the coming interval, or of the last one at the end.

        It is a copy, so nothing that is done to it changes a score.
        """
        return self._once("view", self.row.state["serial"], lambda: copy_of(self._instance()))

    def _instance(self, true: bool = False) -> Instance:
        return self.row.present.instance(self._around, self.settlement.sleeps, true)

    def _once(self, name: str, serial: int, make: Any) -> Any:
        """A copy out of the world is made when it is first read, and once for each interval."""
        if self._copies.get(name, (None,))[0] != serial:
            self._copies[name] = serial, make()
        return self._copies[name][1]

    def check_fits(self, sizes: Sizes) -> None:
        """Compiled code checks no bounds."""
        same = self.row.sizes[1:] == sizes[1:3]
        if not same or self.users > sizes.users or self.groups > sizes.groups:
            raise InputError(
                f"{self.view!r} does not fit {sizes}; pass a scenario with its stations and"
                " antennas, and enough users"
            )

    def observe(self, sizes: Sizes, by: Observe | None = None) -> Observation:
        """`view`, as an agent's arrays: by default those of the settlement."""
        self.check_fits(sizes)
        return (by or self.settlement.observe)(self._instance(), sizes)

    def fit_prices(self) -> None:
        """Have compiled estimates plan the coming interval on prices fitted to any power model."""
        if self.network.power_model is not None:
            around = self._around._replace(network=fitted(self.view))
            self._fitted_params = Packed(around.params(self.settlement, 0, 0))
            self.row.state["planning_params"] = self._fitted_params.address

    # A step.

    def step(self, decision: Decision) -> Outcome:
        return self.begin_step(decision).finish()

    def begin_step(self, decision: Decision) -> Pending[Outcome]:
        """A step up to its first solve. Nothing changes until it is finished."""
        self.propose(decision)
        job, settle = self.begin_settling()

        def finish() -> Outcome:
            settle()
            assert self.outcome is not None
            return self.outcome

        return Pending(job, finish)

    def propose(self, decision: Decision) -> None:
        """Write down the decision for `begin_settling`."""
        present = self.row.present
        check_shape(decision, self.row.sizes[1], present.groups)
        present.decision.active[:] = decision.active
        present.decision.backhaul[:, : present.groups] = decision.backhaul
        self.want(decision.depth)

    def want(self, depth: Ints | None) -> None:
        """Write down only its depths of sleep. None goes beyond the station's `max_depth`."""
        if depth is not None:
            if not self.settlement.sleeps:
                raise InputError("the decision has depths of sleep, which only Sleep-v0 has")
            checks.in_range("depth", depth, 0, len(self.network.depth_delay) - 1)
            if self.network.max_depth is not None:
                depth = np.minimum(depth, self.network.max_depth)
        self.row.present.decision.depth[:] = 0 if depth is None else depth

    def ready(self) -> Bools:
        """[station]: those that may serve, under the depths that were written down."""
        present = self.row.present
        return (present.stations.notice == 0) & (present.decision.depth == 0)

    def begin_settling(self) -> Pending[None]:
        """`begin_step` for the decision that was written down. `outcome` is made if it is read."""
        self._check_not_failed()
        phases.sink_and_wake(*self.place)
        if self._serves_in_compiled_code:
            phases.compile_the_rest()  # while another process may be compiling admission
            job = Job(phases.serve, *self.place, admission_by(EXACT))
            return Pending(job, lambda: self._finish_serving(job))
        decision = self.row.present.decided(self.settlement.sleeps)
        own_job, settle = self.settlement.begin(self._truth(), decision, self.solver)
        return Pending(own_job, lambda: self._close(settle()))

    def forfeit(self) -> Outcome:
        """Settle an interval for which no decision was made. Every station stays on."""
        self._check_not_failed()
        self.want(None)
        phases.sink_and_wake(*self.place)
        self._close(self.settlement.forfeit(self._truth()))
        assert self.outcome is not None
        return self.outcome

    def skip(self, active: Bools) -> None:
        """Move on with these stations awake, without settling the interval, if it `can_skip`."""
        if not self.can_skip:
            raise InputError("a queue's or a cache's next interval depends on this one; call step")
        self._check_not_failed()
        self._copy_the_settled()
        self.row.present.decision.active[:] = active
        self._advance()

    def _check_not_failed(self) -> None:
        if self.failed:
            raise InputError("the last step failed half way, so its episode cannot go on")

    def _truth(self) -> Instance:
        return self._instance(true=self.settlement.partial)

    def _finish_serving(self, job: Job) -> None:
        job.run()
        present, outcome = self.row.present, None
        record_solves(int(present.answer.tally["solves"][0]))
        if self.network.power_model is not None:
            decision = present.decided(self.settlement.sleeps)
            outcome = outcome_of(self._truth(), decision, present.answer)
        self._close(outcome)

    def _close(self, outcome: Outcome | None) -> None:
        """Charge the interval, and move on. `outcome` is None if compiled code has served it."""
        own_cost_w = math.nan
        if outcome is not None:
            outcome = self._write_down(outcome)
            own_cost_w = math.nan if self.settlement.queues else outcome.cost_w
        phases.charge(*self.place, float(own_cost_w))
        if outcome is not None:
            charged = outcome._replace(cost_w=float(self.row.present.results.metrics["cost_w"]))
            self._copies["outcome"] = self.row.state["settled"], charged
        self._advance()

    def _write_down(self, outcome: Outcome) -> Outcome:
        """What a plug-in or a settlement has made of the interval. Returns it with every watt."""
        present, power = self.row.present, outcome.power
        metrics: Any = present.results.metrics
        if self.settlement.sleeps:
            power = _with_depths(outcome, float(metrics["sleep_w"]), float(metrics["wake_w"]))
        for name, watts in zip(_WATTS, power, strict=False):
            metrics[name] = watts
        present.decision.active[:] = outcome.decision.active
        present.answer.admitted[: present.users] = outcome.admitted
        return outcome._replace(power=power)

    def _advance(self) -> None:
        try:
            around = self._next_surroundings()
            if around is not self._around:
                self._earlier = self.row.state["serial"], self._around
                self._surround(around)
            phases.advance(*self.place)
        except Exception:
            self.failed = True
            raise

    def _next_surroundings(self) -> Surroundings:
        """Python's part in the next interval: it loads arrivals, and asks the cache model."""
        around, state = self._around, self.row.state
        if self._chunks is not None and state["place"] + 1 >= state["planned"]:
            if (chunk := next(self._chunks, None)) is None:
                return around
            if chunk.network is not around.network or chunk.truth is not None:
                around = _surroundings_of(chunk)
            self._load(chunk)
        if self._caches is not None and self.outcome is not None:
            cache = self._caches.after(self.outcome)
            if cache is not around.network.cache:
                network = changed(type(around.network), around.network, {"cache": cache})
                around = around._replace(network=network)
        return around

    def _load(self, chunk: TrafficChunk) -> None:
        sizes = max(chunk.capacity, self.row.sizes[0]), *chunk.network.channels.shape[1:]
        if sizes != self.row.sizes:
            self._copy_the_settled()
            self.row = self.row.resized(*sizes)
        self.row.load(chunk, keeps_queue=self.settlement.queues)

    # The latest interval that was settled.

    @property
    def settled(self) -> Interval:
        """Views of it in the world, which hold until the next step."""
        return self.row.interval(self.row.state["settled"])

    @property
    def metrics(self) -> Any:
        """Its `StepMetrics`, or None if none has been settled."""
        serial = self.row.state["settled"]
        return None if serial == NEVER else self._once("metrics", serial, self._metrics)

    books = metrics

    @property
    def outcome(self) -> Outcome | None:
        """Of the latest interval that was settled."""
        serial = self.row.state["settled"]
        return None if serial == NEVER else self._once("outcome", serial, self._outcome)

    def settled_instance(self, true: bool = False) -> Instance:
        """It as it was seen, or on its true channels."""
        return self.settled.instance(self._settled_surroundings(), self.settlement.sleeps, true)

    def _settled_surroundings(self) -> Surroundings:
        serial, around = self._earlier
        return around if serial == self.row.state["settled"] else self._around

    def _metrics(self) -> StepMetrics:
        return self.settled.metrics(self._settled_surroundings().capacity, self.settlement.sleeps)

    def _outcome(self) -> Outcome:
        sleeps, metrics = self.settlement.sleeps, self.metrics
        truth = self.settled_instance(true=True)
        outcome = outcome_of(truth, self.settled.decided(sleeps), self.settled.answer)
        power = metrics.whole_power if sleeps else metrics.power
        return outcome._replace(power=power, cost_w=metrics.cost_w)

    def _copy_the_settled(self) -> None:
        """Before its side of the world is overwritten."""
        self.metrics, self.outcome  # noqa: B018

    # Copies.

    def fork(self, seed: int) -> Self:
        """A simulator with the same present, and a future that is drawn from `seed`."""
        fork = copy.copy(self)
        state = fork.row.state
        unplayed = int(state["planned"] - state["place"] - 1)
        correlation = self.network.csi_correlation if self.settlement.partial else 1.0
        fork.row.forget_the_future(seed, correlation)
        if self._chunks is None:
            state["seed"], state["truth_seed"], state["is_seeded"] = seed, seed, False
        elif hasattr(self._chunks, "forked"):
            fork._chunks = self._chunks.forked(seed, unplayed)
        else:
            fork._chunks = copy.copy(self._chunks)
        fork._caches = copy.copy(self._caches)
        fork._around = self._around._replace(truth=None)
        return fork

    def __getstate__(self) -> dict[str, Any]:
        """With a row of its own, and without the addresses that only this process knows."""
        own = {"row": copy.deepcopy(self.row), "_copies": dict(self._copies)}
        return vars(self) | own | {"_params": None, "_fitted_params": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        was_fitted = self.row.state["planning_params"] != self.row.state["params"]
        self._copies.pop("view", None)
        self._surround(self._around)
        if was_fitted:
            self.fit_prices()


def _surroundings_of(chunk: TrafficChunk) -> Surroundings:
    return Surroundings(chunk.network, chunk.capacity, chunk.requests.has_xy, chunk.truth)


def _with_depths(outcome: Outcome, sleep_w: float, wake_w: float) -> Any:
    """Its power, with what the stations draw asleep and for waking. A power model has its say."""
    instance, decision = outcome.instance, outcome.decision
    if instance.power_model is None:
        return WholePower(*outcome.power[:3], sleep_w, wake_w)
    if outcome.link_power_w is None:  # forfeited
        links, radiated_w = ~instance.cached, instance.max_power_w
    else:
        links, radiated_w = links_that_fit(instance, decision), outcome.link_power_w.sum(1)
    return whole_power_of(instance, decision.active, links, radiated_w, sleep_w, wake_w)
