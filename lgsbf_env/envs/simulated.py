"""What the environments that step through a `Simulator` show of it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.result import Result
from lgsbf_env.envs.base import NetworkEnv, SetByReset
from lgsbf_env.instance import Instance


class SimulatedEnv(NetworkEnv):
    outcome: Outcome | None = None  # of the latest interval that was settled
    simulator: Any = SetByReset()

    @property
    def instance(self) -> Instance:
        """What a controller may know of the interval to be decided."""
        return self.simulator.view

    @property
    def result(self) -> Result | None:
        """Of the latest interval that was settled."""
        return None if self.outcome is None else self.outcome.result

    def _picture(self) -> NDArray[np.uint8]:
        from lgsbf_env.drawing import picture, picture_of

        if self.outcome is None:
            return picture(self.instance, self.instance.was_active, None, self.scenario.radius_m)
        return picture_of(self.outcome, self.scenario.radius_m)
