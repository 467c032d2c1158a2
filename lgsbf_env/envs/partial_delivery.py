"""`lgsbf_env/Delivery-v1`: whole decisions, made ahead of time and settled by partial service."""

from gymnasium import spaces

from lgsbf_env.envs.delivery import DeliveryEnv
from lgsbf_env.envs.task import Task
from lgsbf_env.network.scenario import PARTIAL_SERVICE_FIELDS
from lgsbf_env.observation import Sizes, outlook_space
from lgsbf_env.simulator import PARTIAL_SERVICE


class PartialDeliveryEnv(DeliveryEnv):
    """Choose the active stations and the backhaul assignment before the channels are known.

    Stage III then meets the true channels, and users whom it cannot serve are dropped.

    Action: `MultiBinary`, a bit per station and then a bit per [station, group], padded to the most
    groups possible. Bits on padding, on sleeping stations and on cached files are ignored.

    Observation: a `Dict` that describes `instance`: the aged channels and their statistics.

    Reward: minus the cost over `reward_scale_w`. The cost is network power, plus `drop_w` for each
    dropped user.

    Episode: it is truncated after `scenario.intervals` intervals, or after one if `reset` is given
    `options={"instance": ...}`. It never terminates, and no network is redrawn.

    Arguments: `scenario` (a preset's name, a TOML path or a `Scenario`), any of its fields as
    keywords, `solver` and `render_mode`.
    """

    settlement = PARTIAL_SERVICE
    _is_truncated = True

    @staticmethod
    def spaces_for(sizes: Sizes) -> tuple[spaces.Space, spaces.Space]:
        return spaces.Dict(outlook_space(sizes)), spaces.MultiBinary(sizes.bits)


TASK = Task(
    "Delivery-v1",
    PartialDeliveryEnv,
    format_version=2,
    # A step is cheaper and noisier than in SwitchOff.
    training={"steps": 102_400, "validate_every": 20_480, "validation_episodes": 300},
    default_for=PARTIAL_SERVICE_FIELDS,
)
