import numpy as np
import pytest
from helpers import OF_SLEEP, audit, least_power_by_enumeration, plain

import agents
from agents.classical.ordering import link_priority, station_priority
from agents.classical.sparsity import SLOPES, StageOne
from agents.registry import BUILT_IN
from lgsbf_env import InputError, Instance, Scenario, solve
from lgsbf_env.beamforming.metering import solves_so_far

# These minimise cost, and may drop a user; see test_partial_service.py.
MAY_DROP = ("oneshot", "oneshot-v2", "sample-average", "station-rule", "station-policy")
MAY_DROP += ("drift", "drift-v2", "queue-policy", "cheapest-answer", *OF_SLEEP)
NAMES = [name + ",budget=300" * (name == "optimal") for name in BUILT_IN if name not in MAY_DROP]
SMALL = {
    "roomy": {"cache_size": 2},
    "binding": {"cache_size": 1, "backhaul_capacity_bps": 45e6, "users": 5},
    "uneven": {
        "caching": "probabilistic",
        "cache_size": [0, 3, 9],
        "users": 4,
        "backhaul_j_per_bit": [2e-8, 3e-7, 1e-7],
        "sinr_db": np.linspace(8, 0, 100),
    },
    "limited": {
        "max_stations_per_group": 1,
        "sinr_db": -3.0,
        "users": 4,
        "caching": "probabilistic",
    },
}


def power_w(name, instance):
    return solve(instance, agents.make(name).decide(instance)).power.total


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("paper", {}),
        ("tight-backhaul", {}),
        ("small", SMALL["uneven"]),
        (
            "small",
            {"backhaul_capacity_bps": [0, 45e6, np.inf], "static_w": 0, "backhaul_j_per_bit": 0},
        ),
        ("paper", {"stations": 1, "users": 1}),
        ("paper", {"max_stations_per_group": 1, "users": 5, "sinr_db": -3.0}),
        (
            "tight-backhaul",
            {"max_stations_per_group": 2, "users": 8, "sinr_db": 0.0, "cache_size": 0},
        ),
    ],
)
def test_every_controller_serves_within_every_limit(name, preset, overrides):
    for seed in range(2):
        instance = Scenario.preset(preset, **overrides).sample(seed)
        decision = agents.make(name).decide(instance)
        result = solve(instance, decision)
        assert result.power.total == pytest.approx(audit(instance, decision, result.beamformers))
        assert result.beamformers.any(2).sum(1).max() <= overrides.get("max_stations_per_group", 7)


@pytest.mark.parametrize("name", NAMES)
def test_an_unservable_network_is_an_outage_and_no_crash(name):
    assert power_w(name, plain([[[0.1], [0.1]]], [0])) == np.inf


@pytest.mark.parametrize(
    "name", ["lgsbf", "lgsbf-keep-cached", "station-selection", "greedy", "optimal", "pretrained"]
)
def test_the_cost_of_waking_is_weighed(name):
    for was_active in ([True, False], [False, True]):
        instance = plain([[[5], [5]]], [0], wake_w=20.0, was_active=was_active)
        assert agents.make(name).decide(instance).active.tolist() == was_active


def test_hysteresis_keeps_a_station_on_for_a_saving_below_its_margin():
    instance = plain([[[5], [5]]], [0], wake_w=20.0)
    assert agents.make("hysteresis,margin=0.5").decide(instance).active.sum() == 2
    assert agents.make("hysteresis,margin=0.1").decide(instance).active.sum() == 1


def test_the_ordering_criteria_are_the_papers():
    instance = Instance([[[3], [1]], [[4], [2]]], 1.0, [0, 1], [[1, 1], [0, 0]], 0.0)
    power = np.array([[0.09, 0.16], [0.01, 0.04]])
    stations = [np.sqrt(25 / (4 * 6.6)) * 0.5, np.sqrt(5 / (4 * 7.6) * 0.05)]
    assert station_priority(instance, power) == pytest.approx(stations)
    first = [np.sqrt(9 / (4 * 5.6)) * 0.3, np.sqrt(16 / (4 * 6.6)) * 0.4]
    assert link_priority(instance, power)[0] == pytest.approx(first)


def test_each_slope_is_its_penaltys_derivative():
    penalties = {
        "reweighted": lambda p: np.log(p + 0.01),
        "smoothed-lp": lambda p: (p + 0.01) ** 0.25,
        "arctangent": lambda p: 2 / np.pi * np.arctan(p / 0.01),
    }
    at = np.array([0.0, 0.004, 0.3])
    for name, slope in SLOPES.items():
        difference = (penalties[name](at + 1e-7) - penalties[name](at - 1e-7)) / 2e-7
        assert slope(at, 0.01) == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize("penalty", SLOPES)
def test_stage_one_makes_the_fetches_sparse(penalty):
    instance = Scenario().sample(0)
    links = np.ones(instance.cached.shape, bool)
    dense, sparse = (
        StageOne(lambda1=0, lambda2=weight, penalty=penalty).sparse_link_power(instance, links)
        for weight in (0, 1)
    )
    assert (sparse[~instance.cached] > 1e-5).sum() < 0.5 * (dense[~instance.cached] > 1e-5).sum()


def test_stage_one_honours_the_smoothed_capacity_even_when_backhaul_is_free():
    instance = Instance(np.eye(2)[..., None] * 5 + 0.5, 1.0, [0, 1], np.zeros((2, 2)), 0.0)
    tight = instance.replace(backhaul_capacity_bps=1.05e7)
    stage, links = StageOne(lambda1=0, lambda2=0), np.ones((2, 2), bool)
    assert (
        stage.sparse_link_power(tight, links)[0, 1]
        < 0.1 * stage.sparse_link_power(instance, links)[0, 1]
    )


def test_a_layer_with_no_weight_is_left_alone():
    instance = Scenario().sample(0)
    assert agents.make("lgsbf,lambda1=0").decide(instance).active.all()
    assert agents.make("backhaul-selection").decide(instance).active.all()
    for name in ("lgsbf,lambda2=0", "station-selection"):
        decision = agents.make(name).decide(instance)
        assert (decision.backhaul == decision.active[:, None] & ~instance.cached).all()


def test_mean_power_is_ordered_as_published():
    names = (
        "greedy",
        "lgsbf-keep-cached",
        "lgsbf",
        "backhaul-selection",
        "station-selection",
        "all-on",
    )
    instances = [Scenario().sample(seed) for seed in range(25)]
    means = [np.mean([power_w(name, instance) for instance in instances]) for name in names]
    assert means == sorted(means)


@pytest.mark.parametrize("kind", SMALL)
@pytest.mark.parametrize("seed", range(4))
def test_optimal_matches_enumeration_and_never_overclaims(kind, seed):
    instance = Scenario.preset("small", **SMALL[kind]).sample(seed)
    least_w = least_power_by_enumeration(instance)
    proof = agents.make("optimal").prove(instance)
    assert solve(instance, proof.decision).power.total == pytest.approx(least_w, rel=1e-3)
    assert least_w * 0.998 <= proof.floor_w <= least_w * (1 + 1e-9)
    for budget in (1, 2, 5, 9, 14, 20, 30, 45):
        assert agents.make("optimal", budget=budget).prove(instance).floor_w <= least_w * (1 + 1e-9)


@pytest.mark.parametrize("kind", SMALL)
def test_branch_and_bound_finds_the_optimum_without_local_search(kind, monkeypatch):
    monkeypatch.setattr("agents.classical.optimal.local_search", lambda trials: None)
    for seed in range(4, 7):
        instance = Scenario.preset("small", **SMALL[kind]).sample(seed)
        assert power_w("optimal", instance) == pytest.approx(
            least_power_by_enumeration(instance), rel=1e-3
        )


@pytest.mark.parametrize("name", ["optimal", "greedy", "pretrained"])
def test_the_budget_counts_every_solve(name):
    instance = Scenario(cache_size=0).sample(0)
    before = solves_so_far()
    agents.make(name, budget=25).decide(instance)
    assert 20 <= solves_so_far() - before <= 25


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lgbsf", "did you mean 'lgsbf'"),
        ("lgsbf,lamda1=2", "did you mean 'lambda1'"),
        ("lgsbf,lambda1=-1", "lambda1 must be between"),
        ("lgsbf,penalty=arctan", "did you mean 'arctangent'"),
        ("optimal,budget=0", "budget"),
        ("no_such_module:Thing", "No module named"),
        ("missing.py:Thing", "cannot load missing.py"),
        ("collections:OrderedDict", "needs a method decide"),
        ("runs/missing", "no checkpoint"),
    ],
)
def test_a_bad_name_is_explained(name, message):
    with pytest.raises(InputError, match=message):
        agents.make(name)


@pytest.mark.parametrize("name", ["lgsbf", "lgsbf-keep-cached", "lgsbf,lambda1=0"])
def test_bisection_finds_the_same_power_in_fewer_solves(name):
    instances, watts, solves = [Scenario().sample(seed) for seed in range(12)], [], []
    for variant in (name, f"{name},bisect=true"):
        before = solves_so_far()
        watts.append([power_w(variant, instance) for instance in instances])
        solves.append(solves_so_far() - before)
    assert watts[1] == pytest.approx(watts[0], rel=1e-3)
    assert solves[1] < 0.6 * solves[0]
