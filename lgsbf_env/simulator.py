"""The one owner of time. Environments, the benchmark, datasets and DAgger all step through it."""

import copy
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.beamforming.admission import begin_delivery
from lgsbf_env.beamforming.metering import record_solves
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.jit.routine import Row
from lgsbf_env.jit.threads import Job
from lgsbf_env.network.decision import Decision, check_shape
from lgsbf_env.network.instance import copy_of
from lgsbf_env.network.packed import Packed
from lgsbf_env.network.power import cost_w
from lgsbf_env.network.power_fit import fitted
from lgsbf_env.observation import SPACE_OF, Observation, Observe, Screen, Seat, Sizes
from lgsbf_env.simulation.books import Books
from lgsbf_env.simulation.caches import Caches
from lgsbf_env.simulation.desk import Desk
from lgsbf_env.simulation.episode import TRAINING_SEEDS, Episode
from lgsbf_env.simulation.settlement import ALL_OR_NOTHING, PARTIAL_SERVICE, Settlement
from lgsbf_env.simulation.sheet import Settled
from lgsbf_env.simulation.sinking import Moved
from lgsbf_env.simulation.state import GROUPS, State, opening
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
        self._seats: dict[tuple[Sizes, Observe], Seat] = {}
        self.restart(networks, settlement, seed)

    def restart(self, networks: Iterable[Any], settlement: Settlement, seed: int) -> None:
        """Begin another episode, without making room for it anew."""
        self.settlement = settlement
        self.running = True
        self.failed = False  # whether an interval was lost half way, as when a plug-in raised
        self.interval = 0
        self.settled: Settled | None = None  # the latest
        self.settled_on: Any = None  # that interval's desk, until the next decision is put there
        episode = iter(networks)
        self._source: Any = settlement.stretches(episode, seed)
        first = next(self._source)
        network = first.network
        if settlement.sleeps and network.depth is None:
            raise InputError("the instance has no depths of sleep; take one from Sleep-v0")
        depths = np.array([network.depth, network.notice]) if settlement.sleeps else None
        self._moved: Moved | None = None  # in the interval that is being settled
        self._enter(self._lay_out(opening(first, None, _NOBODY, network.was_active, depths), True))
        scenario: Any = getattr(episode, "scenario", None)
        changes_caches = scenario is not None and scenario.cache_model is not None
        self._caches = Caches(scenario, copy_of(self.view)) if changes_caches else None

    @property
    def can_skip(self) -> bool:
        """Whether the next interval depends on nothing but the stations that were awake."""
        return not self.settlement.queues and self._caches is None

    def _lay_out(self, state: State, joining: bool = False) -> State:
        if self.desk is None or not self.desk.holds(state):
            self.desk = Desk(state.stretch.room, *state.network.channels.shape[1:])
        return self.desk.lay_out(state, self.settlement.queues, joining)

    def _present(self) -> Desk:
        """The desk has moved on after the last interval, or after a step that was not finished."""
        if self.desk.state is not self.state:
            self._put_back()
        return self.desk

    def _put_back(self) -> None:
        self._lay_out(self.state)
        self.desk.state = self.state

    def _enter(self, state: State) -> None:
        self.state, self.groups = state, state.words.item(GROUPS)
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
        return self.state.moment.arrived

    @property
    def cached(self) -> Bools:
        """[station, group]: as in `view`, without the cost of copying the rest."""
        return self.state.network.cache[np.unique(self.state.files)].T.copy()

    @property
    def estimated(self) -> Row:
        """`view` for compiled estimates: packed, and at prices fitted to any power model."""
        if self.state.network.power_model is None:
            return self._present().seen
        self._fitted = Packed(fitted(self.view))
        return self._fitted.row

    def check_fits(self, sizes: Sizes) -> None:
        """Compiled code checks no bounds."""
        same = self.desk.shape[1:] == sizes[1:3]
        if not same or self.state.users > sizes.users or self.groups > sizes.groups:
            raise InputError(
                f"{self.view!r} does not fit {sizes}; pass a scenario with its stations and"
                " antennas, and enough users"
            )

    def observe(self, sizes: Sizes, by: Observe | None = None) -> Observation:
        """`view`, as an agent's arrays: by default those of the settlement."""
        observe = by or self.settlement.observe
        if observe not in SPACE_OF:
            return observe(self.state.instance(), sizes)
        if (seat := self._seats.get((sizes, observe))) is None:
            (seat,) = Screen(sizes, observe, 1).seats
            self._seats[sizes, observe] = seat
        self.show(seat)
        return seat.read()

    def show(self, seat: Seat) -> None:
        """`observe`, onto a screen that a batch may share."""
        self.check_fits(seat.screen.sizes)
        self._present().show(seat)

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

    def begin_settling(self) -> Pending[None]:
        """`begin_step` for the decision on the desk. `books` and `outcome` are made if read."""
        self._check_not_failed()
        if self.state.depths is not None:
            self.desk.active &= self._move()
        compiled = self.settlement.begin is begin_delivery and self.solver == "compiled"
        if compiled and self.state.stretch.truth is None:
            settling = self._present().settling()
            return Pending(settling, partial(self._close_by_the_answer, settling))
        decision = self.desk.sheet.decision(self.groups, self._moved)
        job, settled = self.settlement.begin(self._truth(self.state), decision, self.solver)
        return Pending(job, lambda: self._close_by(settled()))

    def forfeit(self) -> Outcome:
        """Settle an interval for which no decision was made. Every station stays on."""
        self._check_not_failed()
        if self.state.depths is not None:
            self.want(None)
            self._move()
        self._close_by(self.settlement.forfeit(self._truth(self.state)))
        assert self.outcome is not None
        return self.outcome

    def skip(self, active: Bools) -> None:
        """Move on with these stations awake, without settling the interval, if it `can_skip`."""
        if not self.can_skip:
            raise InputError("a queue's or a cache's next interval depends on this one; call step")
        self._check_not_failed()
        self._present().hand_on(active, np.ones(self.state.users, bool))
        self._arrive()

    @property
    def books(self) -> Any:
        """The `Books` of the latest interval that was settled, if any was."""
        return self.settled and self.settled.books

    @property
    def outcome(self) -> Outcome | None:
        """Of the latest interval that was settled."""
        return None if self.settled is None else self.settled.outcome

    def _truth(self, state: State) -> Instance:
        return state.instance(true=self.settlement.partial)

    def _close_by_the_answer(self, settling: Job) -> None:
        if self.desk.state is not None:  # somebody has looked since, and so has put the desk back
            self._put_back()
            settling = self.desk.settling()
        settling.run()
        desk, outcome = self.desk, None
        record_solves(desk.answer.tally.item()[-1])
        if self.state.network.power_model is not None:
            outcome = desk.sheet.outcome(self._truth(self.state), self._moved)
        self._close(outcome)

    def _close_by(self, outcome: Outcome) -> None:
        self._present().hand_on(outcome.decision.active, outcome.admitted)
        self._close(outcome)

    def _close(self, outcome: Outcome | None) -> None:
        """An interval that the desk has handed on, and has charged the paper's watts."""
        if outcome is not None or self._moved is not None:
            outcome = self._charge_anew(outcome)
        self.settled = Settled(self.state, self.desk.block, self._moved, outcome)
        self.settled_on = self.desk
        self._arrive()

    def _charge_anew(self, outcome: Outcome | None) -> Outcome | None:
        books = Books.of(self.desk.books)
        power: Any = outcome.power if outcome else books.power
        if self._moved is not None:
            power = self._moved.added_to(power, outcome)
        cost = cost_w(self.state.network, power, books.dropped_users, books.waiting)
        if outcome is not None and not self.settlement.queues:  # it may have charges of its own
            cost = outcome.cost_w
        self.desk.books[0] = books.numbers_at(power, cost)
        return outcome and outcome._replace(power=power, cost_w=cost)

    def _check_not_failed(self) -> None:
        if self.failed:
            raise InputError("the last step failed half way, so its episode cannot go on")

    def _arrive(self) -> None:
        try:
            self._begin_next_interval()
        except Exception:
            self.running, self.failed = False, True
            raise

    def _begin_next_interval(self) -> None:
        self.interval += 1
        before, desk = self.state, self.desk
        depths = None if self._moved is None else self._moved.following
        if before.unplayed:
            state = desk.reached(before, depths)
        elif (stretch := next(self._source, None)) is not None:
            state = opening(stretch, before, desk.staying(), desk.active, depths)
            state = self._lay_out(state, joining=True)
        else:
            self.running = False
            return
        moment = state.moment
        self.running = not (moment.beyond or (moment.draining and not state.users))
        if self._caches is not None and self.outcome is not None:
            state = state.with_cache(self._caches.after(self.outcome))
        self._enter(state)

    def fork(self, seed: int) -> Self:
        """A simulator with the same present, and a future that is drawn from `seed`."""
        fork = copy.copy(self)
        source = self._source
        fork._source = copy.copy(source)
        if hasattr(source, "forked"):
            fork._source = source.forked(seed, self.state.unplayed)
        fork._caches = copy.copy(self._caches)
        fork._enter(fork._lay_out(self.state.forked(seed, aged=self.settlement.partial)))
        return fork

    def __getstate__(self) -> dict[str, Any]:
        """Without what points into this one's own arrays."""
        return vars(self) | {"desk": None, "settled_on": None, "_seats": {}, "_fitted": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._enter(self._lay_out(self.state))
