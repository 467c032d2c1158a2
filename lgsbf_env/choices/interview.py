"""The Python side: one interval's questions, from the first to the decision."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.choices import layout
from lgsbf_env.choices.features import FEATURES, LIMIT, SEEN, show
from lgsbf_env.choices.layout import ANSWERS, NEXT, NO, NOBODY, PRESENT, YES, Network, Plan, Records
from lgsbf_env.choices.neighbours import meet
from lgsbf_env.choices.questions import accept, ask, begin
from lgsbf_env.instance import Instance
from lgsbf_env.jit import entry, source_digest
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.reach import mean_gain

Seen = NDArray[np.float32]


class Interview:
    """Asks for a decision on an instance. `seen` describes the present question.

    `unserved_w` [user] is the cost of not being served now, by default `drop_w`. `patience` [user]
    is the number of intervals that each can still wait, by default 0.
    """

    def __init__(
        self, instance: Instance, unserved_w: Reals | None = None, patience: Ints | None = None
    ) -> None:
        users, stations, groups = instance.users, instance.stations, instance.groups
        self._stations = np.zeros(stations, layout.STATION)
        self._links = np.zeros((groups, stations), layout.LINK)
        self._awake = np.zeros((ANSWERS + 1, stations), bool)
        self._records = (
            self._stations,
            group_records := np.zeros(groups, layout.GROUP),
            self._links,
            user_records := np.zeros(users, layout.USER),
            common := np.zeros(1, layout.COMMON),
        )
        self._plans = (
            self._awake,
            np.zeros((ANSWERS + 1, groups, stations), bool),
            np.zeros((ANSWERS + 1, users), layout.SERVICE),
        )
        self._common = common[0]
        self._estimate_w = common["estimate_w"][0]
        self._is_last = common["is_last"][0]

        self._stations["cost_w"] = instance.station_cost_w
        self._stations["waking_w"] = instance.wake_w
        self._stations["full_w"] = instance.amplifier_slope * instance.max_power_w
        self._stations["capacity_bps"] = instance.backhaul_capacity_bps
        self._stations["was_active"] = instance.was_active
        group_records["target"] = instance.sinr
        group_records["rate_bps"] = instance.rate_bps
        self._links["fetch_w"] = instance.fetch_cost_w.T
        self._links["strength"] = instance.group_gain.T
        self._links["cached"] = instance.cached.T
        user_records["group"] = instance.group
        user_records["unserved_w"] = instance.drop_w if unserved_w is None else unserved_w
        user_records["urgency"] = 1.0 if patience is None else 1 / (1 + patience)
        common["antennas"] = instance.antennas
        common["most_stations"] = instance.max_stations_per_group or stations
        common["correlation"] = correlation = instance.csi_correlation
        common["time_of_day"] = instance.time_of_day

        scale = correlation * np.sqrt(instance.max_power_w / instance.noise_w[:, None])
        unknown = (1 - correlation**2) * instance.max_power_w * mean_gain(instance)
        known = np.ascontiguousarray(instance.channels * scale[..., None])
        _introduce(*self._records, known, np.ascontiguousarray(unknown))
        self.answer(NOBODY)

    @property
    def estimate_w(self) -> float:
        """The interval's cost, given the answers so far and a default for the rest."""
        return self._estimate_w.item(PRESENT)

    @property
    def question(self) -> tuple[int, int | None]:
        """Its station, and its group if it offers a link."""
        group = int(self._common["group"])
        return int(self._common["station"]), None if group == NOBODY else group

    def ends_with(self, answer: int) -> bool:
        return bool(self._is_last.item(answer))

    def answer(self, answer: int) -> None:
        """Move on to the next question. The last answer goes to `decision_with` instead."""
        self.seen: Seen = np.empty(len(FEATURES), np.float32)
        _advance(*self._records, *self._plans, answer, self.seen.view(SEEN))

    def decision_with(self, last_answer: int) -> Decision:
        station, group = self.question
        backhaul = self._links["taken"].T.copy()
        if group is not None:
            backhaul[station, group] = last_answer == YES
        return Decision(self._awake[last_answer], backhaul)

    def answer_towards(self, goal: Decision) -> int:
        """If earlier answers have ruled out some of the goal's links, others take their place."""
        station, group = self.question
        if group is None:
            return NO if goal.active[station] else YES
        links = self._links[group]
        wanted = goal.backhaul[:, group] & goal.active & ~links["cached"]
        to_come = np.count_nonzero(wanted & self._awake[PRESENT] & ~links["asked"])
        missing = np.count_nonzero(wanted) - np.count_nonzero(links["taken"])
        if wanted[station] or missing > to_come:
            return YES
        return NEXT if to_come else NO


def _entry_points(digest: str) -> tuple[Callable[..., None], Callable[..., None]]:
    """Each closes over the digest, which makes it a part of the key in numba's cache."""

    def introduce(
        stations: Records,
        groups: Records,
        links: Records,
        users: Records,
        common: Records,
        known: Complexes,
        unknown: Reals,
    ) -> None:
        _ = digest
        meet(Network(stations, groups, links, users, common[0]), known, unknown)

    def advance(
        stations: Records,
        groups: Records,
        links: Records,
        users: Records,
        common: Records,
        awake: Bools,
        holds: Bools,
        service: Records,
        answer: int,
        seen: Records,
    ) -> None:
        _ = digest
        network = Network(stations, groups, links, users, common[0])
        plans = Plan(awake, holds, service)
        if answer == NOBODY:
            begin(network, plans)
        else:
            accept(network, plans, answer)
        ask(network, plans)
        show(network, plans, seen[0])
        values = seen.view(np.float32)
        for index in range(len(values)):
            values[index] = min(max(values[index], -LIMIT), LIMIT)

    return entry(introduce), entry(advance)


_introduce, _advance = _entry_points(source_digest(Path(__file__).parent))
