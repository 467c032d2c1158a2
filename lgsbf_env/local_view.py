"""What each station may know by itself, and the choices that it has.

A station knows its own costs and cache. Users report the SNRs of the stations round them, as
they do for handover. No station learns what another will do.
"""

import numpy as np
from numpy.typing import ArrayLike

from lgsbf_env.arrays import Ints, Reals
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision
from lgsbf_env.network.reach import expected_snr, nearness
from lgsbf_env.observation import COST_W

__all__ = ["FILE_FEATURES", "SLOTS", "STATION_FEATURES", "LocalViews"]

SLOTS = 4
"""Files that a station may choose among, by default."""
STATION_FEATURES = (
    "cost",
    "cost_of_waking_again",
    "near_users",  # its share of each user's amplitude, summed
    "own_users",  # those whose strongest station it is
    "largest_lead",  # over the next station, for any user
    "summed_lead",
    "least_fallback",  # the next station's SNR over the target, for its own users
    "correlation",
    "drop_cost",
)
"""The first numbers that a station observes."""
FILE_FEATURES = (
    "present",
    "lead",  # over that user's best other station, in decades of SNR; negative if it is behind
    "nearness",
    "stronger_stations",
    "margin",  # its SNR over the target
    "others_margin",
    "group_size",
    "fetch_cost",
    "fetch_load",
)
"""Those of each slot's file, for the user who depends on the station most."""
_DECADES = 4.0  # ratios are clipped to so many either way
LARGEST = 30.0  # of any feature


def _decades(ratio: Reals) -> Reals:
    return np.log10(ratio.clip(10**-_DECADES, 10**_DECADES))


class LocalViews:
    """Each station's local observation of an instance, and the meaning of its actions.

    Action 0 is sleep. Action 1 + b is awake, fetching the file of slot i if b has bit i.
    """

    def __init__(self, instance: Instance, slots: int = SLOTS) -> None:
        self.instance = instance
        self.slots = slots
        self._snr = expected_snr(instance) + 1e-30
        ranked = np.sort(np.column_stack([self._snr, np.full(instance.users, 1e-30)]), axis=1)
        self._is_best = self._snr == ranked[:, -1:]
        self._best_other = np.where(self._is_best, ranked[:, -2:-1], ranked[:, -1:])
        self._lead = _decades(self._snr / self._best_other)
        self._nearness = nearness(self._snr)
        self._target = instance.sinr[instance.group][:, None]

        member = instance.group[:, None, None] == np.arange(instance.groups)
        reliance = np.where(member, self._nearness[..., None], -1)  # [user, station, group]
        order = np.argsort(np.where(instance.cached, 1, -reliance.max(0)), axis=1, kind="stable")
        self.groups: Ints = np.zeros((instance.stations, slots), int)  # [station, slot]
        self.groups[:, : instance.groups] = order[:, :slots]
        self.present = np.arange(slots) < (~instance.cached).sum(1, keepdims=True)
        self._users = np.take_along_axis(reliance.argmax(0), self.groups, 1)

    def stations(self) -> dict[str, Reals]:
        """[station], by the names of `STATION_FEATURES`."""
        instance, lead = self.instance, np.maximum(self._lead, 0)
        fallback = np.where(self._is_best, _decades(self._best_other / self._target), _DECADES)
        return {
            "cost": COST_W.show(instance.station_cost_w),
            "cost_of_waking_again": COST_W.show(instance.wake_w * instance.was_active),
            "near_users": self._nearness.sum(0) / 2,
            "own_users": self._is_best.sum(0) / 2,
            "largest_lead": lead.max(0),
            "summed_lead": lead.sum(0) / 2,
            "least_fallback": fallback.min(0) / 2,
            "correlation": np.full(instance.stations, instance.csi_correlation),
            "drop_cost": COST_W.show(np.full(instance.stations, instance.drop_w)) / 2,
        }

    def files(self) -> dict[str, Reals]:
        """[station, slot], by the names of `FILE_FEATURES`; zero where a slot is empty."""
        instance = self.instance
        station = np.arange(instance.stations)[:, None]
        edge = self._users, station
        stronger = (self._snr[self._users] > self._snr[edge][..., None]).sum(-1)
        capacity_bps = np.maximum(instance.backhaul_capacity_bps, 1e-30)[:, None]
        features = {
            "present": np.ones(self.groups.shape),
            "lead": self._lead[edge],
            "nearness": 2 * self._nearness[edge],
            "stronger_stations": np.log1p(stronger),
            "margin": _decades(self._snr / self._target)[edge] / 2,
            "others_margin": _decades(self._best_other / self._target)[edge] / 2,
            "group_size": np.log(np.bincount(instance.group))[self.groups],
            "fetch_cost": 4 * COST_W.show(instance.fetch_cost_w[station, self.groups]),
            "fetch_load": np.minimum(instance.rate_bps[self.groups] / capacity_bps, 2),
        }
        return {name: values * self.present for name, values in features.items()}

    def observations(self) -> np.ndarray:
        """[station, feature]: the station's features, and then each slot's."""
        by_station, by_file = self.stations(), self.files()
        own = np.column_stack([by_station[name] for name in STATION_FEATURES])
        files = np.stack([by_file[name] for name in FILE_FEATURES], -1).reshape(len(own), -1)
        return np.hstack([own, files]).clip(-LARGEST, LARGEST).astype(np.float32)

    def masks(self) -> np.ndarray:
        """[station, action]: 1 unless the action fetches from an empty slot."""
        actions = np.arange(1 + 2**self.slots)
        return (actions <= 2 ** self.present.sum(1, keepdims=True)).astype(np.int8)

    def decision(self, actions: ArrayLike) -> Decision:
        """Return the decision that the stations' actions make. Empty slots fetch nothing."""
        chosen = np.asarray(actions)
        bits = np.maximum(chosen - 1, 0)[:, None] >> np.arange(self.slots) & 1
        station, slot = np.nonzero(bits & self.present)
        backhaul = np.zeros_like(self.instance.cached)
        backhaul[station, self.groups[station, slot]] = True
        return Decision(chosen > 0, backhaul)

    def actions(self, decision: Decision) -> Ints:
        """Return the stations' actions for a decision. A fetch that has no slot is left out."""
        fetched = np.take_along_axis(decision.backhaul, self.groups, 1) & self.present
        return decision.active * (1 + fetched @ 2 ** np.arange(self.slots))
