"""An instance as compiled code reads it: named tuples of its arrays and numbers."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Ints, Reals
from lgsbf_env.checks import frozen
from lgsbf_env.jit import allocating
from lgsbf_env.network import derived
from lgsbf_env.network.instance import InstanceValue

SOURCES = ("network.packed", "network.derived")  # for `entry_over`


class Site(NamedTuple):
    """The instance's fields that do not depend on its users."""

    cache: Annotated[Bools, 2]
    sinr_db: Annotated[Reals, 1]
    bandwidth_hz: float
    backhaul_j_per_bit: Annotated[Reals, 1]
    backhaul_capacity_bps: Annotated[Reals, 1]
    max_power_w: Annotated[Reals, 1]
    amplifier_slope: Annotated[Reals, 1]
    static_w: Annotated[Reals, 1]
    wake_w: Annotated[Reals, 1]
    max_stations_per_group: int
    csi_correlation: float
    drop_w: float
    wait_w: float
    room: int  # the queue's capacity in users, as `Instance.room`; 0 outside a queue


class Users(NamedTuple):
    channels: Annotated[Complexes, 3]
    path_gain: Annotated[Reals, 2]
    noise_w: Annotated[Reals, 1]
    requests: Annotated[Ints, 1]
    patience: Annotated[Ints, 1]  # intervals until the deadline; 0 outside a queue


class PackedInstance(NamedTuple):
    site: Site
    users: Users
    was_active: Annotated[Bools, 1]
    time_of_day: float
    arrivals: float


@allocating
def groups_of(site: Site, requests: Ints) -> derived.Groups:
    library = site.cache, site.sinr_db, site.bandwidth_hz, site.backhaul_j_per_bit
    return derived.groups_of(requests, *library)


def site_of(instance: InstanceValue) -> Any:
    """Return the instance's `Site`, as a plain tuple."""
    return (
        instance.cache,
        instance.sinr_db,
        instance.bandwidth_hz,
        instance.backhaul_j_per_bit,
        instance.backhaul_capacity_bps,
        instance.max_power_w,
        instance.amplifier_slope,
        instance.static_w,
        instance.wake_w,
        instance.max_stations_per_group or instance.stations,
        instance.csi_correlation,
        instance.drop_w,
        instance.wait_w or 0.0,
        instance.room or 0,
    )


def patience_of(instance: InstanceValue) -> Ints:
    """Return [user] the intervals that each may still wait. Outside a queue they are all 0."""
    if instance.patience is None:
        return frozen(np.zeros(instance.users, np.int64))
    return instance.patience


def network_of(instance: InstanceValue) -> Any:
    """Return the instance as a `PackedInstance` made of plain tuples."""
    radio = instance.channels, instance.path_gain, instance.noise_w
    users = *radio, instance.requests, patience_of(instance)
    moment = instance.was_active, instance.time_of_day, instance.arrivals or 0.0
    return site_of(instance), users, *moment
