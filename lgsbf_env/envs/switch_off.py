"""`lgsbf_env/SwitchOff-v0`: one interval, switched off move by move."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import Pending
from lgsbf_env.envs.base import (
    Info,
    NetworkEnv,
    SetByReset,
    Step,
    checked_choice,
)
from lgsbf_env.envs.task import Task
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision, all_asleep, capacity_can_bind
from lgsbf_env.network.instance import copy_of
from lgsbf_env.network.plug_ins import name_of
from lgsbf_env.observation import (
    Observation,
    Sizes,
    network_space,
    observe_network,
    observe_solution,
    solution_space,
)
from lgsbf_env.search.descent import Descent
from lgsbf_env.search.shedding import shedding
from lgsbf_env.simulation.episode import Episode
from lgsbf_env.simulation.metrics import StepMetrics
from lgsbf_env.simulator import Simulator


class SwitchOffEnv(NetworkEnv):
    """Start with everything on, and switch off what is not needed.

    Action: `Discrete`. With J stations and room for G groups, action j puts station j to sleep,
    J + j G + m drops group m's file from station j's backhaul, and the last action stops. A move
    that breaks service is undone and masked. A masked move does nothing.

    Observation: a `Dict` that describes `instance`, the current solution and the action mask.

    Reward: the watts saved by the step, over `reward_scale_w`.

    Episode: it ends at stop, and is truncated after twice as many steps as there are actions.
    Backhaul may be over capacity until then. If it still is, the last step drops assignments until
    it fits, so the final decision is always valid and there is never an outage.

    Arguments: `scenario` (a preset's name, a TOML path or a `Scenario`), any of its fields as
    keywords, `solver` and `render_mode`.
    """

    descent: Any = SetByReset()

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[spaces.Space, spaces.Space]:
        observed = network_space(sizes) | solution_space(sizes)
        return spaces.Dict(observed), spaces.Discrete(sizes.bits + 1)

    @property
    def stop_action(self) -> int:
        return self.sizes.bits

    @cached_property
    def instance(self) -> Instance:
        """A copy, so nothing that is done to it changes a reward."""
        return copy_of(self.descent.instance)

    @property
    def decision(self) -> Decision:
        return self.descent.decision

    @property
    def result(self) -> Result:
        return self.descent.result

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        if self._lent is not None:
            super().reset(seed=seed)
            return self.start_from(self._lent)
        source = self._source(seed, options)
        if isinstance(source, Episode):
            instance = next(source)
            same = self.solver == "compiled" and not capacity_can_bind(instance)
            start = Descent.start(instance, self.solver, source.proof if same else None)
        else:
            start = Descent.start(source, self.solver)
        if not start.result.served and callable(self.solver):
            raise InputError(
                f"beamformer {name_of(self.solver)} does not serve this network with everything on,"
                " where SwitchOff starts; use Delivery-v0 or Delivery-v1, which charge for that"
            )
        if not start.result.served:
            raise InputError(
                f"the instance cannot be served even with everything on ({start.result.status});"
                " lower sinr_db or raise max_power_w"
            )
        if not isinstance(source, Episode):
            start.finish()  # raises now, not at the last step, if the backhaul cannot fit
        return self.start_from(start)

    def start_from(self, descent: Descent) -> tuple[Observation, Info]:
        """Begin an episode at this served state, without the checks and solves of `reset`."""
        self.descent = descent
        vars(self).pop("instance", None)
        self._network = observe_network(self.descent.instance, self.sizes)
        self._may_overload = capacity_can_bind(self.descent.instance)
        self._steps = 0
        self._running = self._started = True
        return self._observe(undone=False)

    def _begin_step(self, action: Any) -> Pending[Step]:
        action = checked_choice(action, self.stop_action + 1)
        if action == self.stop_action or not self._mask[action]:
            return Pending(None, lambda: self._end_step(self.descent, action == self.stop_action))
        job, moved = self.descent.begin_step(self._move_of(action))
        return Pending(job, lambda: self._end_step(moved(), False))

    def _end_step(self, after: Descent, stopped: bool) -> Step:
        before = self.descent
        undone = after.pinned is not before.pinned
        truncated = not stopped and self._steps + 1 >= 2 * (self.stop_action + 1)
        # Finishing may call a plug-in. If that fails, nothing has changed yet.
        self.descent = after.finish() if stopped or truncated else after
        self._steps += 1
        self._running = not (stopped or truncated)
        observation, info = self._observe(undone)
        saved_w = before.result.power.total - info["power_w"]
        return observation, saved_w / self.reward_scale_w, stopped, truncated, info

    def _masks(self) -> Bools:
        """Which actions are legal. Stop always is."""
        return self._mask.copy()

    def action_of(self, move: int) -> int:
        """The action for a move of `descent`, whose layout has no padding."""
        stations = self.sizes.stations
        station, group = divmod(move - stations, self.descent.instance.groups)
        return move if move < stations else stations + station * self.sizes.groups + group

    def play_on(self, simulator: Simulator, play: Callable[[], None]) -> None:
        """Each interval is an episode here. With nobody waiting, there is nothing to keep on."""
        while simulator.running:
            simulator.check_fits(self.sizes)
            view = simulator.view
            simulator.step(shedding(self._played)(play, view) if view.users else all_asleep(view))

    def _played(self, play: Callable[[], None], instance: Instance) -> Decision:
        self._lent = Descent.start_served(instance)
        try:
            play()
        finally:
            self._lent = None
        return self.descent.finish().decision

    def actions_towards(self, goal: Decision) -> Iterator[int]:
        # Any order of the moves is legal, unless a group's stations are limited.
        limited = self.descent.instance.max_stations_per_group is not None
        last = self.descent.moves_to_put_off(goal) if limited else []
        while (move := self.descent.next_move(goal, last)) is not None:
            yield self.action_of(move)
            if self.descent.pinned[move]:
                raise InputError(
                    "no legal moves reach its decision, which is probably an outage; record it on"
                    " Delivery"
                )
        if self.descent.over_capacity:
            raise InputError("its decision is over backhaul capacity")
        yield self.stop_action

    def _move_of(self, action: int) -> int:
        stations = self.sizes.stations
        if action < stations:
            return action
        station, group = divmod(action - stations, self.sizes.groups)
        return stations + station * self.descent.instance.groups + group

    def _observe(self, undone: bool) -> tuple[Observation, Info]:
        descent = self.descent
        observation = observe_solution(descent, self.sizes)
        self._mask = observation["action_mask"].astype(np.bool_)
        for key, array in self._network.items():
            observation[key] = array.copy()
        active = descent.kept[: self.sizes.stations]
        awake = int(np.count_nonzero(active))
        switches = int(np.count_nonzero(active != descent.instance.was_active))
        power = descent.result.power
        metrics = StepMetrics(power.total, power.total, *power)._replace(
            active_stations=awake, switches=switches, redraws=descent.instance.redraws
        )
        info = metrics.named(self.settlement.info)
        info["over_capacity"] = self._may_overload and descent.over_capacity
        info["undone"] = undone
        return observation, info

    def _picture(self) -> NDArray[np.uint8]:
        from lgsbf_env.drawing import picture

        return picture(
            self.descent.instance, self.decision.active, self.result, self.scenario.radius_m
        )


TASK = Task(
    "SwitchOff",
    SwitchOffEnv,
    format_version=1,
    discount=lambda _: 1.0,
    sees_later_intervals=False,
)
