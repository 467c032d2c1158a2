"""The entry points that specs name: `env of TASK` and `batch of TASK`, for any registered task."""

from functools import partial
from typing import Any

from lgsbf_env.envs.batch import ThreadedVectorEnv
from lgsbf_env.envs.task import task_named

_IN_STORED_SPECS = {
    "switch_off_batch": "batch of SwitchOff",
    "delivery_batch": "batch of Delivery",
    "partial_delivery_batch": "batch of Delivery-v1",
    "choices_batch": "batch of Choices",
    "queue_batch": "batch of Queue",
}


def __getattr__(name: str) -> Any:
    what, _, task = _IN_STORED_SPECS.get(name, name).partition(" of ")
    if what not in ("env", "batch"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    kind = task_named(task).env
    return kind if what == "env" else partial(ThreadedVectorEnv, kind)
