"""Power saving in cache-enabled wireless networks. Importing this registers the environments."""

import gymnasium

from lgsbf_env.beamforming.admission import deliver
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import solve
from lgsbf_env.errors import InputError
from lgsbf_env.instance import ChannelPool, Instance
from lgsbf_env.network.decision import Decision
from lgsbf_env.scenario import Scenario

__version__ = "0.1.0"
__all__ = [
    "ChannelPool",
    "Decision",
    "InputError",
    "Instance",
    "Outcome",
    "Result",
    "Scenario",
    "deliver",
    "solve",
]

gymnasium.register(
    "lgsbf_env/Delivery-v0",
    entry_point="lgsbf_env.envs.delivery:DeliveryEnv",
    vector_entry_point="lgsbf_env.envs.vector:delivery_batch",
)
gymnasium.register(
    "lgsbf_env/SwitchOff-v0",
    entry_point="lgsbf_env.envs.switch_off:SwitchOffEnv",
    vector_entry_point="lgsbf_env.envs.vector:switch_off_batch",
)
gymnasium.register(
    "lgsbf_env/Delivery-v1",
    entry_point="lgsbf_env.envs.partial_delivery:PartialDeliveryEnv",
    vector_entry_point="lgsbf_env.envs.vector:partial_delivery_batch",
)
# Delivery-v1 is another task, and no upgrade. Under v0's name Gymnasium would call v0 out of date,
# and send the id without a version to v1.
gymnasium.spec("lgsbf_env/Delivery-v1").name = "PartialDelivery"
