"""PPO from Stable-Baselines3, masked where the observation has a mask."""

from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

from agents.jobs.progress import progress
from agents.jobs.wording import spelled, warn_no_effect
from agents.jobs.workers import Workers
from agents.learning.lagrangian import Lagrangian
from agents.learning.policy import DeliveryPolicy, SwitchOffPolicy
from agents.learning.tracker import Tracker
from agents.learning.variations import varied_traffic
from agents.learning.vec_env import ThreadedVecEnv
from lgsbf_env import Scenario

_USUAL = {
    "n_epochs": 3,  # with fewer, some seeds learn far less per step
    "gae_lambda": 0.9,
}


class _WithoutBootstrap(VecMonitor):
    """Hides time limits from PPO when the discount is 0, which saves computing a final value."""

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = super().step_wait()
        for index in ended.nonzero()[0]:
            infos[index]["TimeLimit.truncated"] = False
        return observations, rewards, ended, infos


def _vary(
    batch: ThreadedVecEnv, scenario: Scenario, share: float, rng: np.random.Generator
) -> None:
    """Give `share` of the environments randomly varied traffic, from their next episodes on."""
    if share and not scenario.has_arrivals:
        warn_no_effect([spelled("variety")], f"with {spelled('method', 'ppo')}, except on a queue")
        return
    for env in batch.envs[: round(share * batch.num_envs)]:
        env.unwrapped.scenario = varied_traffic(scenario, rng)


def train_ppo(tracker: Tracker, workers: Workers) -> None:
    options, scenario = tracker.options, tracker.scenario
    architecture = tracker.network.architecture
    task = architecture.task
    discount = task.discount(scenario) if options.discount is None else options.discount
    batch = ThreadedVecEnv(task.id, options.envs, workers.count, scenario=scenario)
    constrained = Lagrangian(batch) if tracker.has_targets else None
    if constrained is not None and tracker.curve:
        constrained.multipliers = np.array(tracker.curve[-1]["multipliers"])
    envs = (VecMonitor if discount else _WithoutBootstrap)(constrained or batch)
    total = options.whole_rollouts(options.steps)
    done = tracker.samples_done
    observed = envs.observation_space
    masked = isinstance(observed, spaces.Dict) and "action_mask" in observed.spaces
    algorithm: Any = MaskablePPO if masked else PPO
    model = algorithm(
        SwitchOffPolicy if masked else DeliveryPolicy,
        envs,
        # Stable-Baselines3's own measure of progress would restart at each stage.
        learning_rate=lambda _: options.learning_rate * (1 - 0.9 * done / total),
        n_steps=options.rollout // options.envs,
        batch_size=min(options.batch_size, options.rollout),
        gamma=discount,
        device=options.device or "cpu",
        policy_kwargs={
            "kind": architecture.kind,
            "width": architecture.width,
            "layers": architecture.layers,
            "optimizer_class": type(tracker.network).optimiser,
        },
        **_USUAL | tracker.network.ppo,
    )
    model.policy.network.load_state_dict(tracker.network.state_dict())
    model.policy.network.follow(tracker.network.notes())
    tracker.network = model.policy.network
    model.num_timesteps = done
    tracker.restore(model.policy.optimizer)
    model.set_logger(tracker.logger)
    try:
        with progress(None, "ppo", total, done) as bar:

            def count(*_: Any) -> bool:
                bar.update(options.envs)
                return True

            while done < total:
                model.set_random_seed(seed := tracker.seed_stage())
                _vary(batch, scenario, options.variety or 0.0, np.random.default_rng(seed))
                model.set_env(envs)  # restarts the episodes, from the stage's seed
                model.learn(
                    min(options.validate_every, total - done), count, reset_num_timesteps=False
                )
                done = model.num_timesteps
                state = {"multipliers": constrained.multipliers.tolist()} if constrained else {}
                told = tracker.end_stage(done, model.policy.optimizer, **state)
                bar.set_postfix_str(told, refresh=False)
    finally:
        envs.close()
