"""The built-in tasks. A new one is a module in `envs/`, and its name here."""

import gymnasium

from lgsbf_env.envs import choices, delivery, partial_delivery, queue, sleep, switch_off
from lgsbf_env.envs.task import register_as, register_task


def register_tasks() -> None:
    for module in (switch_off, delivery, partial_delivery, choices, queue, sleep):
        register_task(module.TASK)
    # Released programs rely on `lgsbf_env/Delivery` meaning v0. Gymnasium sends an id without a
    # version to the latest spec of that name, and has no option against it. So the spec of
    # Delivery-v1 goes under a second name, which is an id too.
    register_as("lgsbf_env/PartialDelivery-v1", partial_delivery.TASK)
    gymnasium.spec(partial_delivery.TASK.id).name = "PartialDelivery"
