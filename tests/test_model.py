"""Scenarios and instances against the paper's formulas."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from helpers import all_on
from scipy import stats

from lgsbf_env import ChannelPool, Decision, InputError, Instance, Scenario
from lgsbf_env.network import caching, geometry
from lgsbf_env.network.decision import capacity_can_bind
from lgsbf_env.network.presets import PRESETS
from lgsbf_env.network.propagation import ShadowingField
from lgsbf_env.network.stream import stream_of
from lgsbf_env.simulation.episode import Episode


def raw_draws(scenario, count):
    """Before unservable ones are discarded."""
    episode = Episode(scenario, 0)
    return [episode.draw()[1] for _ in range(count)]


def test_the_defaults_are_the_papers():
    instance = Scenario.preset("paper").sample(0)
    assert instance.channels.shape == (15, 7, 2)
    assert instance.noise_w == pytest.approx(10**-13.2, rel=1e-12, abs=0)
    assert instance.static_w == pytest.approx([5.6, 6.6, 7.6, 8.6, 9.6, 10.6, 11.6])
    assert instance.cache[:10].all()
    assert not instance.cache[10:].any()
    assert instance.fetch_cost_w.max() == pytest.approx(np.log2(1 + 10**0.5))
    assert list(instance.group_file[instance.group]) == list(instance.requests)
    assert list(instance.group_file) == sorted(set(instance.requests))


def test_cells_tile_the_plane():
    sites = geometry.hexagonal_sites(61, 200.0)
    distance = geometry.distances_m(sites, sites)
    neighbours = np.isclose(distance, 200 * np.sqrt(3)).sum(1)
    assert (neighbours[:37] == 6).all()
    assert np.sort(distance, axis=1)[:, 1] == pytest.approx(200 * np.sqrt(3))


@pytest.mark.parametrize("second_site", [np.sqrt(3), 0.0])
def test_users_are_uniform_over_the_cells(second_site):
    sites = np.array([[0, 0], [second_site, 0], [0, 50]], float)
    xy = geometry.drop_users(stream_of(0), 30_000, sites, 1.0, 0.2)
    nearest = geometry.distances_m(xy, sites).min(1)
    assert 0.2 <= nearest.min() < nearest.max() <= 1
    ring_share = np.pi * (0.6**2 - 0.2**2) / (1.5 * np.sqrt(3) - np.pi * 0.2**2)
    assert (nearest < 0.6).mean() == pytest.approx(ring_share, abs=0.01)
    assert (xy[:, 1] > 25).mean() == pytest.approx(1 / 3 if second_site else 1 / 2, abs=0.01)


def residual_gain(draws):
    """|h|^2 over the paper's path loss and antenna gain."""
    gains = []
    for instance in draws:
        km = geometry.distances_m(instance.user_xy, instance.station_xy) / 1000
        gains.append(
            abs(instance.channels) ** 2 * 10 ** ((148.1 + 37.6 * np.log10(km) - 10) / 10)[..., None]
        )
    return np.array(gains)


def test_fading_is_rayleigh_on_the_papers_path_loss():
    gains = residual_gain(raw_draws(Scenario(shadowing_db=0.0), 100))
    assert stats.kstest(gains.ravel(), "expon").pvalue > 0.01


def test_shadowing_has_8_db_and_is_shared_by_a_stations_antennas():
    first, second = 10 * np.log10(residual_gain(raw_draws(Scenario(), 300))).reshape(-1, 2).T
    assert np.cov(first, second)[0, 1] == pytest.approx(64, rel=0.05)


def test_requests_follow_zipf():
    requests = np.concatenate([instance.requests for instance in raw_draws(Scenario(), 400)])
    law = np.arange(1, 101) ** -1.2
    expected = law / law.sum() * len(requests)
    assert stats.chisquare(np.bincount(requests, minlength=100), expected).pvalue > 0.01


def test_caches_fill_to_their_sizes():
    popularity, sizes = np.array([0.1, 0.6, 0.3, 0.0]), np.array([0, 1, 2, 9])
    assert caching.most_popular(popularity, sizes).T.tolist() == [
        [0] * 4,
        [0, 1, 0, 0],
        [0, 1, 1, 0],
        [1] * 4,
    ]
    rng = np.random.default_rng(0)
    assert caching.probabilistic(rng, popularity, sizes).sum(0).tolist() == [0, 1, 2, 4]
    singles = caching.probabilistic(rng, popularity, np.ones(20_000, int))
    assert singles.mean(1) == pytest.approx(popularity, abs=0.01)


def test_any_placement_can_be_given_as_lists_or_bits():
    listed = Scenario.preset("small", placement=[[5, 2], [], [99]])
    cache = listed.sample(0).cache
    assert np.argwhere(cache).tolist() == [[2, 0], [5, 0], [99, 2]]
    assert Scenario.preset("small", placement=cache) == listed


def test_caching_does_not_change_the_users():
    one, other = (Scenario(caching=kind).sample(5) for kind in caching.STRATEGIES)
    assert (one.channels == other.channels).all()
    assert (one.cache != other.cache).any()


@pytest.mark.parametrize("name", PRESETS)
def test_presets_are_reproducible_values(name):
    scenario = Scenario.preset(name)
    if scenario.arrivals:  # a full queue can rarely be served at once
        scenario = scenario.replace(users=8)
    assert (
        scenario.sample(1) == pickle.loads(pickle.dumps(scenario)).sample(1) != scenario.sample(2)
    )
    assert hash(scenario) == hash(Scenario.preset(name, users=scenario.users))
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.users = 3


def test_unservable_draws_are_redrawn_and_counted():
    scenario = Scenario.preset("paper-literal")
    instances = [scenario.sample(seed) for seed in range(60)]
    assert all(all_on(instance).served for instance in instances)
    redraws = sum(instance.redraws for instance in instances)
    assert redraws / (redraws + 60) == pytest.approx(0.7, abs=0.1)


def test_tight_backhaul_binds():
    assert all(
        capacity_can_bind(Scenario.preset("tight-backhaul").sample(seed)) for seed in range(10)
    )


def test_instances_are_immutable_even_as_copies():
    channels = np.ones((1, 1, 1), complex)
    instance = Instance(channels, 1.0, [0], [[True]])
    channels[...] = 5
    for each in (instance, copy.deepcopy(instance), pickle.loads(pickle.dumps(instance))):
        assert each == instance
        assert each.channels[0, 0, 0] == 1
        with pytest.raises(ValueError, match="read-only"):
            each.channels[...] = 2


def test_a_pool_gives_distinct_covered_positions():
    channels = np.arange(10.0)[:, None, None] * np.full((10, 3, 2), 1e-5)
    instance = Scenario.preset("paper", channels=channels, users=9, files=1).sample(0)
    assert sorted(instance.channels[:, 0, 0].real * 1e5) == pytest.approx(range(1, 10))
    with pytest.raises(InputError, match="cover 9 positions"):
        Scenario.preset("paper", channels=ChannelPool(channels), users=10)


def test_shadowing_decays_exponentially_with_distance():
    xy = np.array([[0, 0], [30, 40], [100, 0], [0, 300.0]])
    values = ShadowingField.draw(np.random.default_rng(0), 8000, 100.0).at(xy)
    assert np.cov(values)[0] == pytest.approx(np.exp(-np.array([0, 0.5, 1, 3])), abs=0.04)


def test_a_day_moves_fades_and_loads_as_stated():
    scenario = Scenario.preset("daily", sinr_db=-20.0)
    episode, people, users = scenario.episode(0), [], []
    for instance in episode:
        people.append(episode.population)
        users.append(instance.users)
    assert (users[0], users[8], users[40], len(users)) == (8, 3, 15, 48)
    xy, fading, requests = (
        np.array([getattr(p, key) for p in people]) for key in ("xy", "fading", "requests")
    )
    assert set(np.linalg.norm(np.diff(xy, axis=0), axis=2).round(6).ravel()) == {0.0, 15.0}
    assert geometry.may_stand(xy.reshape(-1, 2), scenario.station_xy, 200, 20).all()
    assert (fading[1:] * fading[:-1].conj()).mean().real == pytest.approx(0.7, abs=0.04)
    again = (scenario.request_probability**2).sum()
    assert (requests[1:] == requests[:-1]).mean() == pytest.approx(0.75 + again / 4, abs=0.04)
    assert instance.wake_w == pytest.approx(10)
    assert not Scenario().changes_over_time


GOOD = {
    "channels": np.ones((2, 3, 1)),
    "noise_w": 1.0,
    "requests": [0, 1],
    "cache": np.ones((2, 3)),
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channels": np.full((2, 3, 1), np.nan)}, "channels hold NaN"),
        ({"channels": np.ones((2, 3))}, r"channels must have shape \[user, station, antenna\]"),
        ({"channels": np.full((2, 3, 1), 1e200)}, "above 200 dB"),
        ({"channels": np.ones((300, 3, 1))}, "too large"),
        ({"noise_w": 0.0}, "noise_w must be between"),
        ({"noise_w": "loud"}, "noise_w must be real numbers"),
        ({"requests": [0, 2]}, "requests"),
        ({"requests": [0, 0.5]}, "whole numbers"),
        ({"requests": [0]}, "one file per user"),
        ({"cache": np.ones((3, 2))}, r"cache must have shape \[file, station\]"),
        ({"cache": np.full((2, 3), 2)}, "only true and false"),
        ({"max_power_w": -1.0}, "max_power_w must be between"),
        ({"static_w": [1, 2]}, r"one per station \(3\)"),
        ({"sinr_db": [1, 2, 3]}, r"one per file \(2\)"),
        ({"sinr_db": np.nan}, "sinr_db"),
        ({"max_pwr_w": 1}, "did you mean 'max_power_w'"),
    ],
)
def test_a_bad_instance_names_its_field(changes, message):
    with pytest.raises(InputError, match=message):
        Instance(**GOOD | changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scenario.preset("papr"), "did you mean 'paper'"),
        (lambda: Scenario.preset("paper", sinr=3), "did you mean 'sinr_db'"),
        (lambda: Scenario(user=3), "did you mean 'users'"),
        (lambda: Scenario(users=2.5), "users must be whole"),
        (lambda: Scenario(users=None), "users must be real numbers"),
        (lambda: Scenario(users=True), "users must be real numbers"),
        (lambda: Scenario(stations=100_000), "too large"),
        (lambda: Scenario(static_w=-1), "static_w must be between"),
        (lambda: Scenario(cache_size=[1, 2]), "one per station"),
        (lambda: Scenario(caching="lru"), "choose from most-popular"),
        (lambda: Scenario(exclusion_m=500), "exclusion_m"),
        (lambda: Scenario(load_curve=[2]), "load_curve"),
        (lambda: Scenario(placement=[[0]]), "each of the 7 stations"),
        (lambda: Scenario(sinr_db=40).sample(0), "cannot be served.*lower sinr_db"),
        (lambda: Scenario().sample(-1), "seed"),
        (lambda: Decision([0.5], [[1]]), "active must hold only"),
    ],
)
def test_a_bad_scenario_names_its_field(make, message):
    with pytest.raises(InputError, match=message):
        make()
