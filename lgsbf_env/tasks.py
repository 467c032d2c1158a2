"""The list of tasks. A new one is a module in `envs/`, and its entry here."""

import gymnasium

from lgsbf_env.envs import choices, delivery, partial_delivery, queue, switch_off
from lgsbf_env.envs.task import Task
from lgsbf_env.errors import unknown_name
from lgsbf_env.scenario import Scenario

TASKS = {
    task.name: task
    for task in (switch_off.TASK, delivery.TASK, partial_delivery.TASK, choices.TASK, queue.TASK)
}


def task_named(written: str) -> Task:
    """By its name or its whole id."""
    name = str(written).rpartition(":")[2].removeprefix("lgsbf_env/")
    for task in TASKS.values():
        if task.id in (f"lgsbf_env/{name}", f"lgsbf_env/{name}-v0"):
            return task
    raise unknown_name("env", written, TASKS)


def task_implied_by(scenario: Scenario) -> Task | None:
    """The latest task that is the default for some field which the scenario sets."""
    implied = [task for task in TASKS.values() if scenario.changed_among(task.default_for)]
    return implied[-1] if implied else None


def register_tasks() -> None:
    for task in TASKS.values():
        _register(task.id, task)
    # Released programs rely on `lgsbf_env/Delivery` meaning v0. Gymnasium sends an id without a
    # version to the latest spec of that name, and has no option against it. So the spec of
    # Delivery-v1 goes under a second name, which is an id too.
    _register("lgsbf_env/PartialDelivery-v1", partial_delivery.TASK)
    gymnasium.spec(partial_delivery.TASK.id).name = "PartialDelivery"


def _register(env_id: str, task: Task) -> None:
    entry_point = f"{task.env.__module__}:{task.env.__name__}"
    gymnasium.register(env_id, entry_point=entry_point, vector_entry_point=task.batch)
