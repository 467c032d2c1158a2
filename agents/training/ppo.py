"""PPO from Stable-Baselines3: masked on `SwitchOff`, plain on `Delivery`."""

from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

from agents.learning.policy import DeliveryPolicy, SwitchOffPolicy
from agents.learning.vec_env import ThreadedVecEnv
from agents.parallel import Workers
from agents.progress import progress
from agents.training.tracker import Tracker
from lgsbf_env import Scenario
from lgsbf_env.environments import env_id

_ADAM_EPSILON = 1e-5  # Stable-Baselines3's own
_PLANNER_ENTROPY = 0.005  # keeps stations open to sleep until the fetches have learned to move


def train_ppo(tracker: Tracker, scenario: Scenario, workers: Workers) -> None:
    options = tracker.options
    architecture = tracker.network.architecture
    envs = VecMonitor(
        ThreadedVecEnv(env_id(architecture.env), options.envs, workers.count, scenario=scenario)
    )
    discount = options.discount
    if discount is None:
        # An action in Delivery reaches the next interval only through the cost of waking.
        discount = 1.0 if architecture.stepwise else 0.8 if scenario.changes_over_time else 0.0
    total = options.whole_rollouts(options.steps)
    done = tracker.samples_done
    algorithm: Any = MaskablePPO if architecture.stepwise else PPO
    model = algorithm(
        SwitchOffPolicy if architecture.stepwise else DeliveryPolicy,
        envs,
        # Stable-Baselines3's own measure of progress would restart at each stage.
        learning_rate=lambda _: options.learning_rate * (1 - 0.9 * done / total),
        n_steps=options.rollout // options.envs,
        batch_size=min(options.batch_size, options.rollout),
        n_epochs=3,  # with fewer, some seeds learn far less per step
        gamma=discount,
        gae_lambda=0.9,
        ent_coef=_PLANNER_ENTROPY if architecture.plans else 0.0,
        device=options.device or "cpu",
        policy_kwargs={
            "kind": architecture.kind,
            "width": architecture.width,
            "layers": architecture.layers,
            "optimizer_kwargs": {"eps": _ADAM_EPSILON, "fused": True},
        },
    )
    model.policy.network.load_state_dict(tracker.network.state_dict())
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
                model.set_random_seed(tracker.seed_stage())
                model.set_env(envs)  # restarts the episodes, from the stage's seed
                model.learn(
                    min(options.validate_every, total - done), count, reset_num_timesteps=False
                )
                done = model.num_timesteps
                bar.set_postfix_str(tracker.end_stage(done, model.policy.optimizer), refresh=False)
    finally:
        envs.close()
