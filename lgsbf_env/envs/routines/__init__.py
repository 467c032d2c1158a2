"""Each task's part in the compiled step: from an action to a decision, and the observation."""
