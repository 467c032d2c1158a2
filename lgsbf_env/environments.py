"""The environments' classes, for adapters that need more than `gymnasium.make`."""

from lgsbf_env.beamforming.compiled import Threads
from lgsbf_env.envs.base import ENVIRONMENTS, Step
from lgsbf_env.envs.delivery import DeliveryEnv
from lgsbf_env.envs.switch_off import SwitchOffEnv

__all__ = ["ENVIRONMENTS", "DeliveryEnv", "Step", "SwitchOffEnv", "Threads"]
