"""Tune a rival on validation episodes: python -m benchmarks.rivals NAME [FIELD=VALUE ...]

From the shipped settings, it changes one at a time, and keeps whatever lowers the cost.
"""

import argparse
from functools import cache

import numpy as np

import agents
from agents.classical.sleep_rules import SleepRule
from agents.jobs.seeds import network_seeds
from agents.registry import parse_setting
from agents.rollout import networks_of, play
from lgsbf_env import Scenario
from lgsbf_env._internal import QUEUEING, SLEEPING
from lgsbf_env.simulator import Simulator


def tune(name: str, fields: list[str], episodes: int, passes: int, only: list[str] | None) -> None:
    rival: agents.Controller = agents.make(name)
    preset, settlement = (
        ("sleep", SLEEPING) if isinstance(rival, SleepRule) else ("queue", QUEUEING)
    )
    scenario = Scenario.preset(preset, **dict(map(parse_setting, fields)))
    seeds = network_seeds("validation", 0, episodes)

    @cache
    def cost_w(controller: str) -> float:
        played = (
            play(
                lambda: agents.make(controller),
                networks_of(scenario, seed, settlement),
                seed,
                settlement=settlement,
            )
            for seed in seeds
        )
        mean_w = float(np.mean([episode.cost_w for episode in played]))
        print(f"{mean_w:7.3f} W  {controller}", flush=True)
        return mean_w

    def written(values: dict[str, float]) -> str:
        target = name.partition(",")[0]
        return ",".join([target, *(f"{key}={value:.3g}" for key, value in values.items())])

    by_load = vars(rival)["settings"]
    best = by_load.at(Simulator(settlement.episode(scenario, 0), settlement).view)
    for key in (only or list(by_load.limits)) * passes:
        least, most, _, step = by_load.limits[key]
        for change in (step, -step):
            start = best
            while least <= best[key] + change <= most:
                tried = best | {key: round(best[key] + change, 6)}
                if cost_w(written(best)) <= cost_w(written(tried)):
                    break
                best = tried
            if best is not start:
                break
    print(f"Best: {cost_w(written(best)):.3f} W  {written(best)}  {' '.join(fields)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("fields", nargs="*")
    parser.add_argument("--episodes", type=int, default=16)
    parser.add_argument("--passes", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="SETTING")
    tune(**vars(parser.parse_args()))
