"""Prices, unproven beams, and the two controllers that search with them."""

import numpy as np
import pytest
from helpers import all_on, audit, gaussian, least_power_by_enumeration, plain, random_case
from hypothesis import given
from hypothesis import strategies as st

import agents
from agents.classical.priced_search import strongest_links
from lgsbf_env import Decision, InputError, Instance, Scenario, solve
from lgsbf_env.beamforming.effort import STEADY
from lgsbf_env.toolkit import (
    ROUGH,
    UNPROVEN,
    Prices,
    Served,
    Trials,
    UnservableError,
    overloaded,
    serving_links,
    solve_links,
    solves_so_far,
)

SEARCHES = ["sweep", "pretrained-v2"]


def with_effort(instance, decision, effort):
    links = serving_links(instance, decision.active, decision.backhaul)
    return solve_links(instance, decision.active, links, effort=effort)


@given(st.integers(0, 10**6))
def test_every_effort_gives_lawful_beams_above_every_floor(seed):
    instance, decision = random_case(seed)
    exact = solve(instance, decision)
    others = [with_effort(instance, decision, effort) for effort in (STEADY, ROUGH, UNPROVEN)]
    for result in others:
        assert min(result.bound_w, 1e9) <= exact.power.total * (1 + 1e-6)
        assert min(exact.bound_w, 1e9) <= result.power.total * (1 + 1e-6)
        if result.served:
            assert audit(instance, decision, result.beamformers) == pytest.approx(
                result.power.total
            )
    assert others[2].status != "infeasible"
    if exact.status == "optimal":
        assert others[0].power.transmit == pytest.approx(exact.power.transmit, rel=1e-3)
        assert others[1].power.transmit == pytest.approx(exact.power.transmit, rel=0.05)


def test_unproven_beams_for_one_user_are_matched_filtering():
    channel = 3 * gaussian(np.random.default_rng(0), 1, 4, 2)
    instance = plain(channel, [0])
    least_w = 4 * 10**0.5 / (abs(channel) ** 2).sum()
    result = with_effort(instance, Decision.all_on(instance), UNPROVEN)
    assert least_w <= result.power.transmit <= 1.03 * least_w


def test_unproven_beams_are_mostly_found_and_near_the_floor():
    excess = []
    for seed in range(10):
        instance = Scenario.preset("dense").sample(seed)
        active = np.ones(19, bool)
        decision = Decision(active, strongest_links(instance, active, 4))
        exact, unproven = solve(instance, decision), with_effort(instance, decision, UNPROVEN)
        if unproven.served:
            audit(instance, decision, unproven.beamformers)
            excess.append(unproven.power.transmit / exact.power.transmit)
    assert len(excess) >= 8 and np.median(excess) < 1.15


def apart(gains, **fields):
    """Two users on antennas of their own, with these power gains [user, station]. No cache."""
    channels = np.sqrt(gains)[..., None] * np.eye(2)[:, None]
    return Instance(channels, 1.0, [0, 1], np.zeros((2, 2), bool), 0.0, **fields)


def priced(instance):
    links = np.ones((2, 2), bool)
    active = np.ones(2, bool)
    return Prices(instance, Served(active, links, solve_links(instance, active, links)))


def test_prices_drop_a_faint_fetch_and_foretell_the_saving():
    instance = apart([[400, 4], [9, 900]])
    links, saved_w = priced(instance).best_links(np.ones(2, bool))
    assert links.tolist() == [[True, False], [False, True]]
    by_closed_form = [1 - 4 / 400 + 4 / 404, 1 - 4 / 900 + 4 / 909]  # a fetch costs 1 W at 0 dB
    assert saved_w == pytest.approx(by_closed_form, abs=1e-3)


@pytest.mark.parametrize("needy", [0, 1])
def test_a_full_link_goes_to_the_group_that_needs_it_most(needy):
    gains = np.array([[400.0, 100], [400, 100]])
    gains[needy, 1] = 1.5
    instance = apart(gains, backhaul_capacity_bps=15e6)
    links, _ = priced(instance).best_links(np.ones(2, bool))
    assert not overloaded(instance, links).any()
    assert links[0, needy] and links[1, 1 - needy]


@pytest.mark.parametrize("name", SEARCHES)
def test_the_search_comes_near_enumeration(name):
    instances = [Scenario.preset("small", users=3, cache_size=2).sample(seed) for seed in range(8)]
    found_w = np.array([solve(i, agents.make(name).decide(i)).power.total for i in instances])
    least_w = np.array([least_power_by_enumeration(instance) for instance in instances])
    assert (found_w >= least_w * (1 - 1e-4)).all()
    assert found_w.mean() < 1.02 * least_w.mean()


def test_learning_is_what_picks_the_moves():
    instances = [Scenario.preset("paper", sinr_db=0).sample(seed) for seed in range(9000, 9030)]

    def mean_w(name):
        return np.mean([solve(i, agents.make(name).decide(i)).power.total for i in instances])

    assert mean_w("pretrained-v2,budget=12") < 0.95 * mean_w(
        "pretrained-v2,budget=12,untrained=true"
    )
    assert mean_w("pretrained-v2") < 1.01 * mean_w("greedy")


@pytest.mark.parametrize("name", SEARCHES)
def test_a_large_network_is_served_within_the_budget(name):
    instance = Scenario.preset("paper", stations=37, users=80, backhaul_capacity_bps=1e10).sample(1)
    before = solves_so_far()
    decision = agents.make(name, budget=25).decide(instance)
    assert solves_so_far() - before <= 25 + 3  # and those that find a start
    result = solve(instance, decision)
    assert audit(instance, decision, result.beamformers) < 0.3 * all_on(instance).power.total
    assert decision.active.sum() < 33


@pytest.mark.parametrize("name", SEARCHES)
def test_a_bad_budget_is_named(name):
    with pytest.raises(InputError, match="budget"):
        agents.make(name, budget=0)


def test_a_fallback_that_failed_is_not_searched_again():
    """Two files are wanted, and the one station's backhaul carries one."""
    channels = np.diag([9.0, 9.0])[:, None]
    trials = Trials(Instance(channels, 1.0, [0, 1], [[0], [0]], backhaul_capacity_bps=3e7))
    trials.fall_back()
    before = solves_so_far()
    with pytest.raises(UnservableError):
        trials.decision()
    assert solves_so_far() == before
