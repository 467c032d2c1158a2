"""Tools for searching over decisions. `lgsbf_env.toolkit` exports them."""
