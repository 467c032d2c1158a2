"""Time: drawing networks, and settling decisions. `lgsbf_env.simulator` puts the two together."""
