"""Controllers that do not learn: LGSBF, the paper's baselines, local search, branch and bound."""
