"""The environments' classes, for adapters and for tasks of your own."""

from lgsbf_env.envs.base import Step
from lgsbf_env.envs.choices import ChoicesEnv
from lgsbf_env.envs.delivery import DeliveryEnv
from lgsbf_env.envs.members import copies_of
from lgsbf_env.envs.partial_delivery import PartialDeliveryEnv
from lgsbf_env.envs.queue import QueueEnv
from lgsbf_env.envs.sleep import SleepEnv
from lgsbf_env.envs.switch_off import SwitchOffEnv
from lgsbf_env.envs.task import TASKS, Task, env_id, register_task, task_named
from lgsbf_env.jit.threads import Threads

__all__ = [
    "ENVIRONMENTS",
    "PARTIAL_DELIVERY",
    "ChoicesEnv",
    "DeliveryEnv",
    "PartialDeliveryEnv",
    "QueueEnv",
    "SleepEnv",
    "Step",
    "SwitchOffEnv",
    "Task",
    "Threads",
    "copies_of",
    "env_id",
    "env_name",
    "register_task",
]

PARTIAL_DELIVERY = "Delivery-v1"
"""The name of the task with partial service."""

ENVIRONMENTS = {name: task.env for name, task in TASKS.items()}
"""The classes, by the names that commands and stored files use."""


def env_name(written: str) -> str:
    """The key of `ENVIRONMENTS` for a name or a whole id."""
    return task_named(written).name
