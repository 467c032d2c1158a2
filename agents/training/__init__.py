"""How networks are taught: PPO, imitation, and what a run keeps."""
