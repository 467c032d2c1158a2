"""The Python side: one interval's questions, from the first to the decision."""

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.choices import layout
from lgsbf_env.choices.features import FEATURES, LIMIT, SEEN, show
from lgsbf_env.choices.layout import NEXT, NO, NOBODY, PLANS, PRESENT, YES, Network, Plan, Records
from lgsbf_env.choices.neighbours import meet
from lgsbf_env.choices.questions import accept, ask, begin
from lgsbf_env.instance import Instance
from lgsbf_env.jit import entry_over, slow_to_compile
from lgsbf_env.network.decision import Decision, unchecked_decision
from lgsbf_env.network.reach import mean_gain

Seen = NDArray[np.float32]
_NO_ANSWER_YET = -1


class Interview:
    """Asks for a decision on an instance. `seen` describes the present question.

    `unserved_w` [user] is the cost of not being served now, by default `drop_w`. `patience` [user]
    is the number of intervals that each can still wait, by default 0.
    """

    def __init__(
        self, instance: Instance, unserved_w: Reals | None = None, patience: Ints | None = None
    ) -> None:
        self._stations = _stations_of(instance)
        self._links = _links_of(instance)
        self._common = _common_of(instance)
        users = np.zeros(instance.users, layout.USER)
        users["group"] = instance.group
        users["unserved_w"] = instance.drop_w if unserved_w is None else unserved_w
        users["urgency"] = 1.0 if patience is None else 1 / (1 + patience)
        self._network = self._stations, _groups_of(instance), self._links, users, self._common
        _introduce(*self._network, *_known_and_unknown(instance))

        self._awake = np.zeros((PLANS, instance.stations), bool)
        holds = np.zeros((PLANS, *self._links.shape), bool)
        self._plans = self._awake, holds, np.zeros((PLANS, instance.users), layout.SERVICE)
        self.answer(_NO_ANSWER_YET)

    @property
    def estimate_w(self) -> float:
        """The interval's cost, given the answers so far and a default for the rest."""
        return self._common["estimate_w"].item(PRESENT)

    @property
    def question(self) -> tuple[int, int | None]:
        """Its station, and its group if it offers a link."""
        group = self._common["group"].item()
        return self._common["station"].item(), None if group == NOBODY else group

    def ends_with(self, answer: int) -> bool:
        return bool(self._common["is_last"].item(answer))

    def answer(self, answer: int) -> None:
        """Move on to the next question. The last answer goes to `decision_with` instead."""
        self.seen: Seen = np.zeros(len(FEATURES), np.float32)
        _advance(*self._network, *self._plans, answer, self.seen)

    def decision_with(self, last_answer: int) -> Decision:
        station, group = self.question
        backhaul = self._links["taken"].T.copy()
        if group is not None:
            backhaul[station, group] = last_answer == YES
        return unchecked_decision(self._awake[last_answer], backhaul)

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


def _stations_of(instance: Instance) -> Records:
    stations = np.zeros(instance.stations, layout.STATION)
    stations["cost_w"] = instance.station_cost_w
    stations["waking_w"] = instance.wake_w
    stations["full_w"] = instance.amplifier_slope * instance.max_power_w
    stations["capacity_bps"] = instance.backhaul_capacity_bps
    stations["was_active"] = instance.was_active
    return stations


def _groups_of(instance: Instance) -> Records:
    groups = np.zeros(instance.groups, layout.GROUP)
    groups["target"] = instance.sinr
    groups["rate_bps"] = instance.rate_bps
    return groups


def _links_of(instance: Instance) -> Records:
    links = np.zeros((instance.groups, instance.stations), layout.LINK)
    links["fetch_w"] = instance.fetch_cost_w.T
    links["strength"] = instance.group_gain.T
    links["cached"] = instance.cached.T
    return links


def _common_of(instance: Instance) -> Records:
    common = np.zeros(1, layout.COMMON)
    common["antennas"] = instance.antennas
    common["most_stations"] = instance.max_stations_per_group or instance.stations
    common["correlation"] = instance.csi_correlation
    common["time_of_day"] = instance.time_of_day
    return common


def _known_and_unknown(instance: Instance) -> tuple[Complexes, Reals]:
    """The true channels' mean [user, station, antenna], and the gain of the rest."""
    correlation = instance.csi_correlation
    scale = correlation * np.sqrt(instance.max_power_w / instance.noise_w[:, None])
    known = instance.channels * scale[..., None]
    if correlation == 1:  # then nothing has checked the size of the path gain
        return np.ascontiguousarray(known), np.zeros(scale.shape)
    unknown = (1 - correlation**2) * instance.max_power_w * mean_gain(instance)
    return np.ascontiguousarray(known), np.ascontiguousarray(unknown)


# These take the fields of Network and Plan one by one, as numba is slow to type a tuple.
@entry_over("choices")
def _introduce(
    stations: Records,
    groups: Records,
    links: Records,
    users: Records,
    common: Records,
    known: Complexes,
    unknown: Reals,
) -> None:
    meet(Network(stations, groups, links, users, common[0]), known, unknown)


@slow_to_compile("the questions of Choices-v0")
@entry_over("choices")
def _advance(
    stations: Records,
    groups: Records,
    links: Records,
    users: Records,
    common: Records,
    awake: Bools,
    holds: Bools,
    service: Records,
    answer: int,
    seen: Seen,
) -> None:
    network = Network(stations, groups, links, users, common[0])
    plans = Plan(awake, holds, service)
    if answer == _NO_ANSWER_YET:
        begin(network, plans)
    else:
        accept(network, plans, answer)
    ask(network, plans)
    show(network, plans, seen.view(SEEN)[0])
    for index in range(len(seen)):
        seen[index] = min(max(seen[index], -LIMIT), LIMIT)
