"""The environments' classes, for adapters that need more than `gymnasium.make`."""

from lgsbf_env.beamforming.compiled import Threads
from lgsbf_env.envs.base import Step
from lgsbf_env.envs.delivery import DeliveryEnv
from lgsbf_env.envs.partial_delivery import PartialDeliveryEnv
from lgsbf_env.envs.switch_off import SwitchOffEnv
from lgsbf_env.envs.vector import copies_of
from lgsbf_env.errors import unknown_name

__all__ = [
    "ENVIRONMENTS",
    "PARTIAL_DELIVERY",
    "DeliveryEnv",
    "PartialDeliveryEnv",
    "Step",
    "SwitchOffEnv",
    "Threads",
    "copies_of",
    "env_id",
    "env_name",
]

PARTIAL_DELIVERY = "Delivery-v1"
# By the names that commands and stored files use. One without a version means v0, for good.
ENVIRONMENTS: dict[str, type[SwitchOffEnv | DeliveryEnv]] = {
    "SwitchOff": SwitchOffEnv,
    "Delivery": DeliveryEnv,
    PARTIAL_DELIVERY: PartialDeliveryEnv,
}


def env_name(written: str) -> str:
    """The key of `ENVIRONMENTS` for a name or a whole id."""
    name = written.removeprefix("lgsbf_env/").removesuffix("-v0")
    if name not in ENVIRONMENTS:
        raise unknown_name("env", written, ENVIRONMENTS)
    return name


def env_id(name: str) -> str:
    return f"lgsbf_env/{name}" if "-v" in name else f"lgsbf_env/{name}-v0"
