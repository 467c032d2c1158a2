"""The vector entry points that stored specs name."""

from functools import partial

from lgsbf_env.envs.batch import ThreadedVectorEnv
from lgsbf_env.envs.choices import ChoicesEnv
from lgsbf_env.envs.delivery import DeliveryEnv
from lgsbf_env.envs.partial_delivery import PartialDeliveryEnv
from lgsbf_env.envs.queue import QueueEnv
from lgsbf_env.envs.switch_off import SwitchOffEnv

choices_batch = partial(ThreadedVectorEnv, ChoicesEnv)
delivery_batch = partial(ThreadedVectorEnv, DeliveryEnv)
partial_delivery_batch = partial(ThreadedVectorEnv, PartialDeliveryEnv)
queue_batch = partial(ThreadedVectorEnv, QueueEnv)
switch_off_batch = partial(ThreadedVectorEnv, SwitchOffEnv)
