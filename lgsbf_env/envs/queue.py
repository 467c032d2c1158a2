"""`lgsbf_env/Queue-v0`: the decision of `Delivery-v1`, for requests that can wait."""

import warnings
from typing import Any

from gymnasium import spaces

from lgsbf_env.beamforming.stage3 import SolverSource
from lgsbf_env.envs.partial_delivery import PartialDeliveryEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.observation import Sizes, queue_space
from lgsbf_env.scenario import Scenario, ScenarioSource
from lgsbf_env.simulation.settlement import QUEUEING


class QueueEnv(PartialDeliveryEnv):
    """Choose the active stations and the backhaul assignment, or let the requests wait.

    This extends the paper's model. Each interval a Poisson number of requests arrives, with mean
    `arrivals`; or else those of `traffic`. At most `users` wait, and newcomers beyond that are
    dropped. The channels then age, and as many as the decision allows are served, the earliest
    deadline first. A request that has been passed over `patience` + 1 times is dropped.

    Action: `MultiBinary`, a bit per station and then a bit per [station, group], padded to the most
    groups possible. Bits on padding, on sleeping stations and on cached files are ignored.

    Observation: that of `Delivery-v1` for the waiting users, and `patience`, `wait_cost` and
    `arrivals`. An empty queue is an ordinary step, in which `instance.users` is 0.

    Reward: minus the cost over `reward_scale_w`. The cost is network power, plus `wait_w` for each
    request that goes on waiting, and `drop_w` for each that is dropped.

    Episode: it starts with an empty queue, and is truncated after `scenario.intervals` intervals,
    or after one if `reset` is given `options={"instance": ...}`. It never terminates.

    Arguments: `scenario` (a preset's name, a TOML path or a `Scenario`), any of its fields as
    keywords, `solver` and `render_mode`.
    """

    settlement = QUEUEING

    def __init__(
        self,
        scenario: ScenarioSource = "queue",
        render_mode: str | None = None,
        solver: SolverSource = "compiled",
        **fields: Any,
    ) -> None:
        super().__init__(scenario, render_mode, solver, **fields)

    @classmethod
    def warn_of_ignored(cls, scenario: Scenario) -> None:
        super().warn_of_ignored(scenario)
        if not scenario.has_arrivals:
            message = "arrivals is unset, so all users are new in each interval, and none can wait"
            warnings.warn(message, stacklevel=3)

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[spaces.Space, spaces.Space]:
        return spaces.Dict(queue_space(sizes)), spaces.MultiBinary(sizes.bits)


def discount_of_waiting(scenario: Scenario) -> float:
    """A decision reaches as far as a request can wait, and a little further through waking."""
    return 1 - 1 / (2 * int(scenario.patience_by_file.max()) + 5)


TASK = Task(
    "Queue",
    QueueEnv,
    format_version=3,
    discount=discount_of_waiting,
    training={"steps": 102_400, "validate_every": 20_480},
    default_for=("arrivals", "traffic"),
)
