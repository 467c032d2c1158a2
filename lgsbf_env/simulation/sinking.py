"""What the stations' depths of sleep come to in one interval."""

from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Ints
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.network import depths
from lgsbf_env.network.decision import links_that_fit
from lgsbf_env.network.power import Power, WholePower, whole_power_of
from lgsbf_env.simulation.state import State


class Moved(NamedTuple):
    wanted: Ints  # [station]
    during: Ints  # [station]
    following: Ints  # as `State.depths`
    ready: Bools  # [station]: whether it may serve
    sleep_w: float
    wake_w: float

    @classmethod
    def towards(cls, wanted: Ints, state: State) -> "Moved":
        network, count = state.network, len(wanted)
        written = np.empty(count, np.int64), np.empty((2, count), np.int64), np.empty(count, bool)
        ladder = network.depth_w, network.depth_delay, network.depth_wake_w
        assert state.depths is not None
        return cls(wanted.copy(), *written, *depths.move(state.depths, wanted, *ladder, *written))

    def added_to(self, power: Power, outcome: Outcome | None) -> WholePower:
        """A power model is asked again, so that it has its say on every watt."""
        if outcome is None or outcome.instance.power_model is None:
            return WholePower(*power[:3], self.sleep_w, self.wake_w)
        instance, decision = outcome[:2]
        if outcome.link_power_w is None:  # forfeited
            links, radiated_w = ~instance.cached, instance.max_power_w
        else:
            links, radiated_w = links_that_fit(instance, decision), outcome.link_power_w.sum(1)
        return whole_power_of(
            instance, decision.active, links, radiated_w, self.sleep_w, self.wake_w
        )
