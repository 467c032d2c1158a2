"""The users of a scenario at one interval, and how they become those of the next."""

from typing import NamedTuple

import numpy as np

from lgsbf_env.arrays import Complexes, Ints, Reals
from lgsbf_env.network import geometry, propagation
from lgsbf_env.network.channel_model import draw_by
from lgsbf_env.network.fading import rayleigh
from lgsbf_env.network.instance import estimated_path_gain
from lgsbf_env.network.propagation import ShadowingField
from lgsbf_env.network.scenario import ScenarioValue

_TURN_RAD = 0.5  # standard deviation of a walker's change of heading per interval


class Population(NamedTuple):
    """All `scenario.users`, including those whom the load curve makes absent."""

    channels: Complexes  # [user, station, antenna]
    requests: Ints  # [user]
    path_gain: Reals  # [user, station]
    xy: Reals | None  # [user, 2]
    heading: Reals | None = None  # [user]
    fading: Complexes | None = None  # [user, station, antenna]


def next_population(
    scenario: ScenarioValue,
    rng: np.random.Generator,
    field: ShadowingField | None,
    before: Population | None,
) -> Population:
    """Draw the users afresh, or move on from `before` in whatever the scenario lets persist."""
    requests = rng.choice(scenario.files, scenario.users, p=scenario.request_probability)
    if before is not None and scenario.request_intervals > 1:
        ends = rng.random(scenario.users) < 1 / scenario.request_intervals
        requests = np.where(ends, requests, before.requests)
    if (pool := scenario.channels) is not None:
        if before is not None and scenario.step_m is not None:
            return before._replace(requests=requests)
        chosen = rng.choice(pool.covered, scenario.users, replace=False)
        xy = None if pool.user_xy is None else pool.user_xy[chosen]
        channels = pool.channels[chosen]
        return Population(channels, requests, estimated_path_gain(channels), xy)
    xy, heading = _positions(scenario, rng, before)
    if (model := scenario.channel_model) is not None:
        channels, path_gain = draw_by(model, rng, xy, scenario.station_xy, scenario.antennas)
        return Population(channels, requests, path_gain, xy, heading)
    shadowing = field.at(xy) if field else rng.normal(size=(scenario.users, scenario.stations))
    fading = rayleigh(rng, scenario.users, scenario.stations, scenario.antennas)
    if before is not None and before.fading is not None:
        memory = scenario.fading_correlation
        fading = memory * before.fading + np.sqrt(1 - memory**2) * fading
    amplitude = propagation.amplitude(scenario, xy, shadowing)
    return Population(amplitude[..., None] * fading, requests, amplitude**2, xy, heading, fading)


def _positions(
    scenario: ScenarioValue, rng: np.random.Generator, before: Population | None
) -> tuple[Reals, Reals]:
    cells = scenario.station_xy, scenario.radius_m, scenario.exclusion_m
    if scenario.step_m is None or before is None or before.xy is None or before.heading is None:
        xy = geometry.drop_users(rng, scenario.users, *cells)
        return xy, rng.uniform(0, 2 * np.pi, scenario.users)
    heading = before.heading + rng.normal(scale=_TURN_RAD, size=scenario.users)
    ahead = before.xy + scenario.step_m * np.column_stack([np.cos(heading), np.sin(heading)])
    free = geometry.may_stand(ahead, *cells)
    # A blocked walker turns round where it stands.
    return np.where(free[:, None], ahead, before.xy), np.where(free, heading, heading + np.pi)


def users_present(scenario: ScenarioValue, time_of_day: float) -> int:
    if scenario.load_curve is None:
        return scenario.users
    times = np.arange(len(scenario.load_curve)) / len(scenario.load_curve)
    share = np.interp(time_of_day, times, scenario.load_curve, period=1.0)
    return max(1, round(float(share) * scenario.users))
