"""Training runs: their setup, PPO and imitation."""
