"""Stage II's two ordering criteria. What has the smallest theta is switched off first."""

import numpy as np

from lgsbf_env import Instance
from lgsbf_env.arrays import Reals

_FREE_W = 1e-12  # keeps theta finite for something that costs nothing


def station_priority(instance: Instance, link_power_w: Reals, with_backhaul: bool = True) -> Reals:
    """[station]: sqrt(kappa_j / (delta_j (P^D_j + sum_m beta_jm (1 - c_jm)))) |v_j|."""
    cost_w = instance.station_cost_w + with_backhaul * instance.fetch_cost_w.sum(1) + _FREE_W
    gain = instance.group_gain.sum(1)
    return np.sqrt(gain * link_power_w.sum(1) / (instance.amplifier_slope * cost_w))


def link_priority(instance: Instance, link_power_w: Reals) -> Reals:
    """[station, group]: sqrt(kappa_jm / (delta_j (P^D_j + beta_jm (1 - c_jm)))) |v_jm|."""
    cost_w = instance.station_cost_w[:, None] + instance.fetch_cost_w + _FREE_W
    return np.sqrt(instance.group_gain * link_power_w / (instance.link_slope * cost_w))
