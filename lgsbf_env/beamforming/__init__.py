"""Stage III: the beamformers of least power for a decision, with a proof of how good they are."""
