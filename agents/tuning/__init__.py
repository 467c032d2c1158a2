"""`agents.tune`: search for a controller's best options on validation episodes."""
