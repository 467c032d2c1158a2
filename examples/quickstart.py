"""The README's example of training, and `make demo`: stock PPO learns to beat the expert."""

from stable_baselines3 import PPO

import agents
from agents.sb3 import ThreadedVecEnv

envs = ThreadedVecEnv("lgsbf_env/Choices-v0", num_envs=32, scenario="aged")
model = PPO("MlpPolicy", envs, n_steps=128, batch_size=512, gamma=1.0, learning_rate=1e-3, seed=0)
model.learn(150_000)

ppo = agents.from_policy(lambda seen: model.predict(seen, deterministic=True)[0], "Choices-v0")
# truths=8 scores each decision on 8 draws of how the signals' strengths may have changed.
print(agents.evaluate({"ppo": ppo, "lgsbf": "lgsbf"}, scenario="aged", episodes=200, truths=8))
