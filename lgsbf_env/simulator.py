"""The one owner of time. Environments, the benchmark, datasets and DAgger all step through it."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.beamforming.admission import begin_delivery, outcome_of
from lgsbf_env.beamforming.metering import record_solves
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit.routine import Row
from lgsbf_env.network.decision import Decision, check_shape, unchecked_decision
from lgsbf_env.network.instance import copy_of
from lgsbf_env.network.packed import Packed
from lgsbf_env.network.power import Power, cost_w, sleep_w
from lgsbf_env.network.power_fit import fitted
from lgsbf_env.observation import SPACE_OF, Observation, Observe, Screen, Sizes
from lgsbf_env.simulation.books import Books
from lgsbf_env.simulation.caches import Caches
from lgsbf_env.simulation.desk import Desk
from lgsbf_env.simulation.episode import TRAINING_SEEDS, Episode
from lgsbf_env.simulation.requests import Newcomers
from lgsbf_env.simulation.settlement import ALL_OR_NOTHING, PARTIAL_SERVICE, Settlement
from lgsbf_env.simulation.sinking import Moved
from lgsbf_env.simulation.state import State, joined
from lgsbf_env.simulation.succession import truth_of

__all__ = [
    "ALL_OR_NOTHING",
    "PARTIAL_SERVICE",
    "TRAINING_SEEDS",
    "Episode",
    "Settlement",
    "Simulator",
    "truth_of",
]


_NOBODY = np.zeros((0, 2), np.int64)


class Simulator:
    """Hands a `state` from each interval to the next: arrive, show, decide, settle, charge.

    Under partial service an interval is settled on its truth, which is drawn from `seed`, and
    depends on no decision.
    """

    def __init__(
        self,
        networks: Iterable[Any],  # instances; or `settlement.episode`
        settlement: Settlement = ALL_OR_NOTHING,
        solver: str = "compiled",
        seed: int = 0,
    ) -> None:
        self.solver = solver
        self.desk: Any = None
        self._screens: dict[tuple[Sizes, Observe], Screen] = {}
        self.restart(networks, settlement, seed)

    def restart(self, networks: Iterable[Any], settlement: Settlement, seed: int) -> None:
        """Begin another episode, without making room for it anew."""
        self.settlement = settlement
        self.running = True
        self.interval = 0
        self.books: Books | None = None  # of the latest interval that was settled
        self.settled: State | None = None  # the state in which that began
        self._outcome: Any = None  # or else the desk that holds its answer
        episode = iter(networks)
        self._source: Any = settlement.newcomers(episode, seed)
        first = next(self._source)
        network = first.network
        if settlement.sleeps and network.depth is None:
            raise InputError("the instance has no depths of sleep; take one from Sleep-v0")
        depths = np.array([network.depth, network.notice]) if settlement.sleeps else None
        self._moved: Moved | None = None  # in the interval that is being settled, or was last
        self._show(joined(None, _NOBODY, first, network.was_active.copy(), depths))
        scenario: Any = getattr(episode, "scenario", None)
        changes_caches = scenario is not None and scenario.cache_model is not None
        self._caches = Caches(scenario, copy_of(self.view)) if changes_caches else None

    @property
    def can_skip(self) -> bool:
        """Whether the next interval depends on nothing but the stations that were awake."""
        return not self.settlement.queues and self._caches is None

    def _show(self, state: State) -> None:
        if self.desk is None or not self.desk.holds(state):
            self.desk = Desk(state.newcomers.room, *state.network.channels.shape[1:])
        self.state = state
        self.groups = self.desk.lay_out(state)
        if state.depths is not None:
            self.desk.wanted.fill(0)
        vars(self).pop("view", None)

    @cached_property
    def view(self) -> Instance:
        """What a controller may know of the coming interval, or of the last one at the end.

        It is a copy, so nothing that is done to it changes a score.
        """
        return copy_of(self.state.instance())

    @property
    def arrived(self) -> int:
        """The users who are new in the coming interval, with any for whom a queue has no room."""
        return self.state.newcomers.arrived

    @property
    def cached(self) -> Bools:
        """[station, group]: as in `view`, without the cost of copying the rest."""
        state = self.state
        return state.network.cache[np.unique(state.requests.file[state.line[:, 0]])].T.copy()

    @property
    def estimated(self) -> Row:
        """`view` for compiled estimates: packed, and at prices fitted to any power model."""
        if self.state.network.power_model is None:
            return self.desk.seen
        self._fitted = Packed(fitted(self.view))
        return self._fitted.row

    def check_fits(self, sizes: Sizes) -> None:
        """Compiled code checks no bounds."""
        same = self.desk.shape[1:] == sizes[1:3]
        if not same or len(self.state.line) > sizes.users or self.groups > sizes.groups:
            raise InputError(
                f"{self.view!r} does not fit {sizes}; pass a scenario with its stations and"
                " antennas, and enough users"
            )

    def observe(self, sizes: Sizes, by: Observe | None = None) -> Observation:
        """`view`, as an agent's arrays: by default those of the settlement."""
        observe = by or self.settlement.observe
        if observe not in SPACE_OF:
            return observe(self.state.instance(), sizes)
        self.check_fits(sizes)
        if (screen := self._screens.get((sizes, observe))) is None:
            screen = self._screens[sizes, observe] = Screen(sizes, observe)
        return screen.show(self.desk.seen)

    def step(self, decision: Decision) -> Outcome:
        return self.begin_step(decision).finish()

    def begin_step(self, decision: Decision) -> Pending[Outcome]:
        """A step up to its first solve. Nothing changes until it is finished."""
        self.propose(decision)
        job, settled = self.begin_settling()

        def finish() -> Outcome:
            settled()
            assert self.outcome is not None
            return self.outcome

        return Pending(job, finish)

    def propose(self, decision: Decision) -> None:
        """Put a decision on the desk."""
        check_shape(decision, self.desk.shape[1], self.groups)
        self.desk.active[:] = decision.active
        self.desk.backhaul[:, : self.groups] = decision.backhaul
        self.want(decision.depth)

    def want(self, depth: Ints | None) -> None:
        """Put depths of sleep on the desk."""
        if depth is not None:
            if self.state.depths is None:
                raise InputError("the decision has depths of sleep, which only Sleep-v0 has")
            checks.in_range("depth", depth, 0, len(self.state.network.depth_delay) - 1)
        self.desk.wanted[:] = 0 if depth is None else depth

    def ready(self) -> Bools:
        """[station]: those that may serve, under the depths on the desk."""
        return Moved.towards(self.desk.wanted, self.state).ready

    def _move(self) -> Bools:
        self._moved = Moved.towards(self.desk.wanted, self.state)
        return self._moved.ready

    def begin_settling(self) -> Pending[Books]:
        """`begin_step` for the decision on the desk. `outcome` is made only if it is read."""
        if self.state.depths is not None:
            self.desk.active &= self._move()
        compiled = self.settlement.begin is begin_delivery and self.solver == "compiled"
        if compiled and self.state.newcomers.truth is None:
            return Pending(self.desk.admission.renewed(), self._close_by_the_answer)
        decision = self._decision_on(self.desk, self.groups)
        job, settled = self.settlement.begin(self._truth(self.state), decision, self.solver)
        return Pending(job, lambda: self._close_by(settled()))

    def forfeit(self) -> Outcome:
        """Settle an interval for which no decision was made. Every station stays on."""
        if self.state.depths is not None:
            self.want(None)
            self._move()
        self._close_by(self.settlement.forfeit(self._truth(self.state)))
        return self._outcome

    def skip(self, active: Bools) -> None:
        """Move on with these stations awake, without settling the interval, if it `can_skip`."""
        if not self.can_skip:
            raise InputError("a queue's or a cache's next interval depends on this one; call step")
        self.outcome  # noqa: B018  (its answer is still on the desk)
        self._arrive(_NOBODY, np.array(active, bool))

    @property
    def outcome(self) -> Outcome | None:
        """Of the latest interval that was settled."""
        if isinstance(desk := self._outcome, Desk):
            assert self.settled is not None and self.books is not None
            truth = self._truth(self.settled)
            outcome = outcome_of(truth, self._decision_on(desk, truth.groups), desk.answer)
            self._outcome = outcome._replace(power=self._power, cost_w=self.books.cost_w)
        return self._outcome

    def _decision_on(self, desk: Desk, groups: int) -> Decision:
        wanted = None if self._moved is None else self._moved.wanted
        return unchecked_decision(desk.active, desk.backhaul[:, :groups], wanted)

    def _truth(self, state: State) -> Instance:
        return state.instance(true=self.settlement.partial)

    def _close_by_the_answer(self) -> Books:
        desk, network = self.desk, self.state.network
        desk.admission.run()
        transmit_w, backhaul_w, static_w, _, solves = desk.answer.tally.item()
        record_solves(solves)
        if network.power_model is None:
            return self._close(Power(transmit_w, backhaul_w, static_w, sleep_w(network)), None)
        decision = self._decision_on(desk, self.groups)
        return self._close_by(outcome_of(self._truth(self.state), decision, desk.answer))

    def _close_by(self, outcome: Outcome) -> Books:
        self.desk.active[:] = outcome.decision.active
        self.desk.answer.admitted[: len(outcome.admitted)] = outcome.admitted
        return self._close(outcome.power, outcome)

    def _close(self, power: Any, outcome: Outcome | None) -> Books:
        """Charge the interval, and hand on whoever is neither served nor dropped."""
        state, desk, queues = self.state, self.desk, self.settlement.queues
        staying, expired = np.empty_like(state.line), np.zeros(state.newcomers.room, bool)
        served, waiting, awake, switches = desk.hand_on(queues, staying, expired)
        dropped = len(state.line) - served - waiting + state.turned_away
        if (moved := self._moved) is not None:
            power = moved.added_to(power, outcome)
        cost = cost_w(state.network, power, dropped, waiting)
        if outcome is not None and not queues:  # a settlement may have charges of its own
            cost = outcome.cost_w
        stations = awake, switches, state.network.redraws
        users = len(state.line), dropped, expired, state.newcomers.arrived, served, waiting
        watts = cost, power.total, *power[:4]
        asleep = (power.wake, moved.during) if moved else ()
        fields: Any = *watts, dropped > 0, *stations, *users, state.newcomers.draining, *asleep
        books = Books(*fields)
        self.books, self.settled, self._power = books, state, power
        self._outcome = desk if outcome is None else outcome._replace(power=power, cost_w=cost)
        self._arrive(staying[:waiting], desk.active.copy())
        return books

    def _arrive(self, staying: Ints, was_active: Bools) -> None:
        self.interval += 1
        newcomers: Newcomers | None = next(self._source, None)
        if newcomers is None:
            self.running = False
            return
        self.running = not (newcomers.beyond or (newcomers.draining and not len(staying)))
        depths = None if self._moved is None else self._moved.following
        state = joined(self.state, staying, newcomers, was_active, depths)
        if self._caches is not None and self.outcome is not None:
            state = state.with_cache(self._caches.after(self.outcome), self.state)
        self._show(state)

    def fork(self, seed: int) -> Self:
        """A simulator with the same present, and a future that is drawn from `seed`."""
        fork = copy.copy(self)
        source = self._source
        fork._source = source.forked(seed) if hasattr(source, "forked") else copy.copy(source)
        fork._caches = copy.copy(self._caches)
        fork._show(self.state.forked(seed, aged=self.settlement.partial))
        return fork

    def __getstate__(self) -> dict[str, Any]:
        """Without what points into this one's own arrays."""
        own: dict[str, Any] = {
            "desk": None,
            "_screens": {},
            "_fitted": None,
            "_outcome": self.outcome,
        }
        return vars(self) | own

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._show(self.state)
