"""Learning curves of the README's PPO: python -m benchmarks.choices_curves

It redraws docs/figures/choices-curves.png, and prints each run's final cost and CPU time.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

import agents
from agents.jobs.seeds import network_seeds
from agents.sb3 import ThreadedVecEnv
from lgsbf_env import Scenario, deliver

ENV = "lgsbf_env/Choices-v0"
SETTINGS: dict[str, Any] = {"n_steps": 128, "batch_size": 512, "gamma": 1.0, "learning_rate": 1e-3}
SEEDS = (0, 1, 2)
STEPS = 151_552
SCORED_AT = (8192, 16_384, 32_768, 65_536, 102_400)  # and at the end
RIVALS = ("lgsbf", "sweep,margin_db=2", "oneshot")
NETWORKS, TRUTHS = 200, 8
FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "choices-curves.png"


def cost_w(controller: agents.Controller) -> float:
    """On validation networks."""
    scenario, costs_w = Scenario.preset("aged"), []
    for seed in network_seeds("validation", 0, NETWORKS):
        view, rng = scenario.sample(seed, redraw=False), np.random.default_rng([seed, 7])
        decision = controller.decide(view)
        costs_w += [deliver(view.draw_truth(rng), decision).cost_w for _ in range(TRUTHS)]
    return float(np.mean(costs_w))


class Scorer(BaseCallback):
    def __init__(self) -> None:
        super().__init__()
        self.costs_w: list[float] = []
        self.seconds = 0.0

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.num_timesteps in SCORED_AT:
            self._score()

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        start = time.process_time()
        agent = agents.from_policy(
            lambda seen: self.model.predict(seen, deterministic=True)[0], ENV
        )
        self.costs_w.append(cost_w(agent))
        self.seconds += time.process_time() - start


def curve(seed: int) -> list[float]:
    start, scorer = time.process_time(), Scorer()
    envs = ThreadedVecEnv(ENV, 32, threads=1, scenario="aged")
    # Environment i takes the seed + i, so runs with neighbouring seeds would share networks.
    model = PPO("MlpPolicy", envs, seed=32 * seed, **SETTINGS)
    model.learn(STEPS, scorer)
    seconds = time.process_time() - start - scorer.seconds
    print(f"seed {seed}: {np.round(scorer.costs_w, 1)} W, after {seconds:.0f} s of CPU", flush=True)
    return scorer.costs_w


def main() -> None:
    torch.set_num_threads(1)
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    steps = [*SCORED_AT, STEPS]
    for seed in SEEDS:
        axes.semilogx(steps, curve(seed), "o-", label=f"PPO, seed {seed}")
    for name, style in zip(RIVALS, ("-", "--", ":"), strict=True):
        rival_w = cost_w(agents.make(name))
        print(f"{name}: {rival_w:.1f} W")
        axes.axhline(rival_w, color="0.4", linestyle=style, label=name)
    axes.set_xticks(steps, [f"{count / 1000:.0f}k" for count in steps])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="steps, about 18 to a network", ylabel="cost on aged (W)")
    axes.legend()
    figure.savefig(FIGURE, dpi=110)


if __name__ == "__main__":
    main()
