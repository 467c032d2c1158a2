"""The paper's system model: what a network is, how one is drawn, and what it costs."""
