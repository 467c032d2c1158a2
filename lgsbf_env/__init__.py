"""Power saving in cache-enabled wireless networks. Importing this registers the environments."""

from lgsbf_env.beamforming.admission import deliver
from lgsbf_env.beamforming.outcome import Outcome
from lgsbf_env.beamforming.result import Result
from lgsbf_env.beamforming.stage3 import solve
from lgsbf_env.errors import InputError
from lgsbf_env.instance import ChannelPool, Instance
from lgsbf_env.network.decision import Decision
from lgsbf_env.scenario import Scenario
from lgsbf_env.tasks import register_tasks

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

register_tasks()
