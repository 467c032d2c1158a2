"""A batch of `Delivery-v1` as arrays, so that its whole step is compiled and threaded.

Its environments stand idle meanwhile. Whoever asks for one may keep it, or change it. So they are
then brought up to date, and step themselves from there on.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.beamforming.compiled_admission import ADMIT, TALLY, fields_of
from lgsbf_env.beamforming.effort import EXACT
from lgsbf_env.beamforming.kernel.entries import MINIMISE
from lgsbf_env.beamforming.metering import record_solves
from lgsbf_env.envs.base import Info
from lgsbf_env.envs.partial_delivery import PartialDeliveryEnv
from lgsbf_env.instance import Instance
from lgsbf_env.jit.threads import Job, Threads
from lgsbf_env.network.instance import redrawn
from lgsbf_env.network.power import Power, charged_w, sleep_w
from lgsbf_env.network.propagation import law_of
from lgsbf_env.network.stream import entropy_of
from lgsbf_env.observation import Observation, observe_outlook
from lgsbf_env.simulation.compiled_interval import MOST_ENTROPY, PLAY, PROGRESS, Ledger, Rules, Seen
from lgsbf_env.simulation.settlement import PARTIAL_SERVICE
from lgsbf_env.simulation.succession import TRUTH_STREAM

_MOST_SEED = 2 ** (32 * (MOST_ENTROPY - 2))


class CompiledBatch:
    """`restart` and `step` take the indices of the environments that they concern."""

    def __init__(self, envs: Sequence[PartialDeliveryEnv], threads: Threads) -> None:
        self.envs = envs
        self.threads = threads
        self.scenario = envs[0].scenario
        self.blank = blank = redrawn(Instance, self.scenario.blank, {})
        self.seeds: list[int | None] = [None] * len(envs)

        def for_each(array: np.ndarray) -> np.ndarray:
            return np.repeat(array[None], len(envs), 0)

        self.channels, self.requests = for_each(blank.channels), for_each(blank.requests)
        self.was_active = for_each(blank.was_active)
        bits = np.zeros(envs[0].sizes.bits, bool)
        nobody = np.zeros(blank.users, bool)
        one = np.zeros(1, PROGRESS), blank.path_gain, bits, bits, blank.was_active, nobody
        self.ledger = Ledger(*map(for_each, (*one, np.zeros(1, TALLY))))
        self.ledger.progress["interval"] = -1
        shown = observe_outlook(blank, envs[0].sizes)
        self.seen = {key: for_each(shown[key]) for key in envs[0].observation_space}  # type: ignore[attr-defined]

    @classmethod
    def of(cls, envs: Sequence[Any], threads: Threads) -> Self | None:
        """None, unless they are plain, and draw each interval afresh by the paper's model."""
        env = envs[0]
        if type(env) is not PartialDeliveryEnv or any(map(callable, vars(env).values())):
            return None  # a subclass, a wrapper, or a method that was replaced
        if env.solver != "compiled" or env.settlement != PARTIAL_SERVICE:
            return None
        scenario = env.scenario
        own_model = scenario.channels is not None or scenario.channel_model is not None
        drawn_caches = scenario.placement is None and scenario.caching != "most-popular"
        lasting = scenario.changes_over_time or scenario.shadowing_distance_m
        return None if own_model or drawn_caches or lasting else cls(envs, threads)

    @cached_property
    def _jobs(self) -> list[Job]:
        scenario = self.scenario
        solving = ADMIT.address, MINIMISE.address, EXACT.tolerance, scenario.csi_correlation
        cells = scenario.station_xy, scenario.radius_m, scenario.exclusion_m
        rules = Rules(*solving, scenario.request_quantiles, *cells, *law_of(scenario))
        jobs = []
        for index in range(len(self.envs)):
            own = {name: vars(self)[name][index] for name in ("channels", "requests", "was_active")}
            network = fields_of(redrawn(Instance, self.blank, own))
            ledger = tuple(array[index] for array in self.ledger)
            seen = tuple(self.seen[key][index] for key in Seen._fields)
            jobs.append(Job(PLAY, (tuple(rules), network, ledger, seen)))
        return jobs

    def __getstate__(self) -> dict[str, Any]:
        """The jobs point into this batch's own arrays."""
        return {name: value for name, value in vars(self).items() if name != "_jobs"}

    @staticmethod
    def takes_seeds(seeds: Sequence[Any]) -> bool:
        return all(seed is None or (type(seed) is int and 0 <= seed < _MOST_SEED) for seed in seeds)

    @property
    def running(self) -> Bools:
        """[environment]."""
        progress = self.ledger.progress[:, 0]
        within = (progress["interval"] >= 0) & (progress["interval"] < self.scenario.intervals)
        return within & ~progress["refused"]

    def restart(self, indices: Sequence[int], seeds: Sequence[int | None] | None = None) -> None:
        for index in indices:
            episode = self.envs[index]._source(None if seeds is None else seeds[index], None)
            self.seeds[index] = episode.seed
            entropy = entropy_of(episode.seed, TRUTH_STREAM, 0)
            progress = self.ledger.progress[index, 0]
            progress["interval"], progress["words"] = -1, len(entropy)
            progress["stream"] = episode.chance.stream
            progress["entropy"][: len(entropy)] = entropy
            self.was_active[index] = self.ledger.were_active[index] = True
        self._play(indices)

    def step(self, indices: Sequence[int], actions: Any) -> None:
        """`actions` has a row for every environment."""
        axes = "[station + station x group]"
        for index in indices[:1]:  # so that a fault is reported as one environment would
            checks.bits("action", actions[index], axes, self.ledger.action.shape[1:])
        chosen = checks.numeric("action", actions, "biuf")[indices].reshape(
            -1, self.envs[0].sizes.bits
        )
        self.ledger.action[indices] = checks.bits("action", chosen, axes, (None, None))
        self._play(indices)
        record_solves(int(self.ledger.tally["solves"][indices].sum()))

    def _play(self, indices: Sequence[int]) -> None:
        if not indices:  # most steps restart nobody
            return
        self.threads.solve([self._jobs[index].renewed() for index in indices], lambda _: None)
        for index in np.flatnonzero(self.ledger.progress["refused"]):
            if index in indices:
                self._catch_up(index)  # which says why

    def observations(self) -> Observation:
        return {key: array.copy() for key, array in self.seen.items()}

    def outcomes(self) -> tuple[Reals, Info]:
        """Rewards, and each key of `info`, by environment. They are zeros after a restart."""
        settled = self.ledger.progress["interval"][:, 0] > 0
        tally = self.ledger.tally[:, 0]
        drawn_w = (tally[f"{name}_w"] * settled for name in Power._fields[:-1])
        power = Power(*drawn_w, sleep_w(self.blank) * settled)  # type: ignore[call-arg]
        dropped = ~self.ledger.admitted & settled[:, None]
        dropped_users = dropped.sum(1)
        cost_w = charged_w(self.blank, power, dropped_users)
        info = {
            "power_w": power.total,
            **{f"{name}_w": watts for name, watts in power._asdict().items()},
            "outage": dropped_users > 0,
            "active_stations": self.was_active.sum(1),
            "switches": (self.was_active != self.ledger.were_active).sum(1),
            "redraws": np.zeros_like(dropped_users),
            "cost_w": cost_w,
            "users": self.blank.users * settled,
            "dropped_users": dropped_users,
            "dropped": dropped,
        }
        return 0.0 - cost_w / self.envs[0].reward_scale_w, info

    def hand_over(self) -> None:
        """Bring each environment to where it would be had it stepped itself."""
        for index, seed in enumerate(self.seeds):
            if seed is not None and not self.ledger.progress[index, 0]["refused"]:
                self._catch_up(index)

    def _catch_up(self, index: Any) -> None:
        env, intervals = self.envs[index], int(self.ledger.progress[index, 0]["interval"])
        env._begin_episode(env.settlement.episode(self.scenario, self.seeds[index]))
        for _ in range(intervals - 1):
            env.simulator.skip(self.ledger.were_active[index])
        if intervals > 0:
            env.step(self.ledger.settled_action[index])


class Members:
    """In place of a batch's attribute `envs`. Reading it ends the batch's `_compiled` way."""

    def __get__(self, batch: Any, owner: type | None = None) -> Any:
        if batch is None:
            return self
        if compiled := batch._compiled:
            batch._compiled = None
            compiled.hand_over()
        return batch._members

    def __set__(self, batch: Any, envs: Any) -> None:
        batch._members, batch._compiled = envs, None


def rows_of(columns: Info) -> list[Info]:
    """Each environment's own observation or `info`. A lone number becomes Python's."""
    values = (column.tolist() if column.ndim == 1 else list(column) for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]
