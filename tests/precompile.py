"""Fill the cache of machine code, in parts that can run side by side: solver, agents, tasks."""

import sys

import gymnasium

from lgsbf_env import Decision, Scenario, deliver
from lgsbf_env.toolkit import UNPROVEN, preload

if sys.argv[1] == "solver":
    instance = Scenario().sample()
    deliver(instance, Decision.all_on(instance))
    preload(UNPROVEN)
    gymnasium.make_vec("lgsbf_env/Delivery-v1").reset(seed=0)
    sys.exit()

import agents  # it needs libraries that may still be missing above

if sys.argv[1] == "agents":  # neither of these parts makes a solve
    for name in ("oneshot", "oneshot-v2"):
        agents.make(name).decide(Scenario.preset("aged").sample(redraw=False))
else:
    gymnasium.make("lgsbf_env/Choices-v0").reset(seed=0)
    queue = gymnasium.make("lgsbf_env/Queue-v0", arrivals=9).unwrapped
    queue.reset(seed=0)
    agents.make("queue-policy").decide(queue.instance)
