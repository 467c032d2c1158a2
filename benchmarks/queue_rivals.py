"""Tune a queue's controller on validation episodes: python -m benchmarks.queue_rivals NAME LOAD

NAME is patient or drift, and LOAD the mean arrivals. From the shipped settings, it changes one at a
time and keeps whatever lowers the cost.
"""

import argparse
from functools import cache

import numpy as np

import agents
from agents.classical import drift, patient
from agents.classical.by_load import TUNED_ARRIVALS
from agents.jobs.seeds import network_seeds
from agents.referee import networks_of, play
from agents.scoring import score
from lgsbf_env import Scenario
from lgsbf_env._internal import QUEUEING

SETTINGS = {"patient": patient.SETTINGS, "drift": drift.SETTINGS}
STEPS = {
    "patient": {
        "lead": 1,
        "margin_db": 1.5,
        "due_margin_db": 2,
        "take_db": 3,
        "groups_per_antenna": 0.25,
        "rush": 0.1,
    },
    "drift": {
        "price": 0.06,
        "urgency": 0.15,
        "power": 0.5,
        "fetch": 0.2,
        "remoteness": 0.08,
        "stay": 0.3,
        "backlog": 0.1,
        "overflow": 0.5,
    },
}


def tune(name: str, arrivals: float, episodes: int, passes: int) -> None:
    scenario = Scenario.preset("queue", arrivals=arrivals)
    seeds = network_seeds("validation", 0, episodes)
    drawn = {seed: networks_of(scenario, seed, QUEUEING) for seed in seeds}

    @cache
    def cost_w(controller: str) -> float:
        played = (
            play(lambda: agents.make(controller), drawn[s], s, settlement=QUEUEING) for s in seeds
        )
        mean_w = float(np.mean([score(episode).cost_w for episode in played]))
        print(f"{mean_w:7.3f} W  {controller}", flush=True)
        return mean_w

    def written(values: dict[str, float]) -> str:
        return ",".join([name, *(f"{key}={value:.3g}" for key, value in values.items())])

    settings = SETTINGS[name]
    best = {key: float(np.interp(arrivals, TUNED_ARRIVALS, s.tuned)) for key, s in settings.items()}
    for key, step in list(STEPS[name].items()) * passes:
        for change in (step, -step):
            while settings[key].least <= best[key] + change <= settings[key].most:
                tried = best | {key: round(best[key] + change, 6)}
                if cost_w(written(best)) <= cost_w(written(tried)):
                    break
                best = tried
    print(f"Best: {cost_w(written(best)):.3f} W  {written(best)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=SETTINGS)
    parser.add_argument("arrivals", type=float)
    parser.add_argument("--episodes", type=int, default=8)
    parser.add_argument("--passes", type=int, default=1)
    tune(**vars(parser.parse_args()))
