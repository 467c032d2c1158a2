"""The code that turns numbers into verdicts and statistics, against values worked out by hand."""

import gymnasium as gym
import numba
import numpy as np
import pytest
from helpers import all_on, plain

import agents
from agents.benchmark.paper.claims import claim_rows, crossing, verdict
from agents.benchmark.paper.points import points
from agents.benchmark.placement import is_clear_gain
from agents.benchmark.results_table import ResultsTable
from agents.benchmark.statistics import Estimate, percent_above
from agents.classical.fetch_sets import FetchSets
from lgsbf_env import InputError, Instance, Result, Scenario
from lgsbf_env.beamforming import compiled
from lgsbf_env.beamforming.kernel.certificate import proven_floor
from lgsbf_env.beamforming.kernel.layout import Problem, lay_out
from lgsbf_env.beamforming.kernel.reduction import new_reduction
from lgsbf_env.network.population import RandomSource
from lgsbf_env.search.trials import Trials
from lgsbf_env.simulation import episode
from lgsbf_env.simulation.episode import TRAINING_SEEDS


def rows_for(name, watts, floors=None):
    blank = dict.fromkeys(("outage", "active_stations", "switches", "solves", "seconds"), 0)
    blank |= dict.fromkeys(("transmit_w", "backhaul_w", "static_w", "sleep_w"), 0)
    return [
        blank
        | {"controller": name, "episode": episode, "power_w": power_w, "error": ""}
        | {"floor_w": floors and floors[episode], "fingerprint": episode}
        for episode, power_w in enumerate(watts)
    ]


def summarise(rows, reference=()):
    return ResultsTable(rows, reference, "lgsbf", (), Scenario()).summary()


def test_differences_are_paired_by_episode():
    expert = [10.0, 50.0, 20.0, 90.0]
    rows = rows_for("more", [w + 2 for w in expert]) + rows_for("half", [w / 2 for w in expert])
    for summary in (
        summarise(rows + rows_for("lgsbf", expert)),
        summarise(rows, rows_for("lgsbf", expert)[::-1]),
    ):
        assert summary[0]["vs_lgsbf_w"] == pytest.approx((2, 2, 2))
        assert summary[1]["vs_lgsbf_percent"] == pytest.approx((-50, -50, -50))


def test_a_percentage_has_the_delta_methods_interval():
    rng = np.random.default_rng(0)
    base = rng.uniform(20, 100, 500)
    ours = 1.5 * base + rng.normal(size=500)
    ratio = ours.mean() / base.mean()
    half = 1.96 * (ours - ratio * base).std() / base.mean() / np.sqrt(500)
    expected = 100 * (ratio - 1 + np.array([0, -half, half]))
    assert percent_above(ours, base) == pytest.approx(expected, abs=10 * half)


def test_the_best_known_is_the_least_and_the_floor_the_greatest():
    rows = rows_for("a", [10.0, 30.0], [8.0, 5.0]) + rows_for("b", [20.0, 15.0], [2.0, 12.0])
    first = summarise(rows)[0]
    assert first["above_best_known_percent"] == pytest.approx(60)
    assert first["above_floor_percent"] == pytest.approx(100)
    assert summarise(rows_for("a", [1.0, 2.0], [1.0, None]))[0]["above_floor_percent"] is None


def test_a_reference_of_other_networks_is_refused():
    reference = [row | {"fingerprint": 9} for row in rows_for("lgsbf", [1.0])]
    with pytest.raises(InputError, match="other networks"):
        summarise(rows_for("a", [1.0]), reference)


@pytest.mark.parametrize(
    ("interval", "word"),
    [
        ((2, 1, 3), "holds"),
        ((-2, -3, -1), "fails"),
        ((1, -1, 3), "undecided"),
        ((-1, -3, 1), "undecided"),
        ((5, None, None), "undecided"),
    ],
)
def test_a_verdict_needs_the_whole_interval(interval, word):
    assert verdict(Estimate(*interval)) == word


def test_lgsbf_is_judged_against_its_best_rival_at_the_same_tau():
    watts = {
        "lgsbf": 70,
        "backhaul-selection,tau_w=1e-3": 71,
        "lgsbf,tau_w=1e-5": 62,
        "backhaul-selection": 60,
    }
    values = [np.full(2, watts.get(point.setting.controller, 100.0)) for point in points()]
    found = {
        (row["claim"][-4:], row["watts"], row["verdict"])
        for row in claim_rows(values)
        if "lowest" in row["claim"]
    }
    assert found == {("1e-3", 1, "holds"), ("1e-5", -2, "fails")}


def test_the_crossing_is_interpolated():
    curves = {"station-selection": [9, 8, 7, 4, 3, 2], "backhaul-selection": [6] * 6}
    rows = [{"figure": "5a", "controller": n, "mean": w} for n in curves for w in curves[n]]
    assert crossing(rows, "5a") == pytest.approx(30)


def test_a_swap_must_save_two_standard_errors():
    assert is_clear_gain(np.array([1.1, 3.1]))
    assert not is_clear_gain(np.array([0.9, 2.9]))


@pytest.mark.parametrize(("status", "kept"), [("unknown", True), ("infeasible", False)])
def test_only_a_proof_rules_a_set_of_fetches_out(monkeypatch, status, kept):
    instance = Instance([[[5.0]]], 1.0, [0], [[False]])
    full = all_on(instance)
    trials = Trials(instance, "compiled")
    monkeypatch.setattr(trials, "attempt", lambda *_: Result(status, full.power, full.bound_w))
    failures = {}
    found = FetchSets(trials, np.ones(1, bool), 0, full, failures).find(0, np.inf)
    assert (found is not None, any(failures.values())) == (kept, not kept)


def test_finding_no_beams_is_no_proof_that_there_are_none(monkeypatch):
    honest = compiled.Solve.found

    def without_beams(job):
        found = honest(job)
        return found._replace(power=found.power._replace(transmit=np.inf))

    monkeypatch.setattr(compiled.Solve, "found", without_beams)
    instance = plain([[[3]]], [0])
    assert all_on(instance).status == "unknown"
    assert agents.make("optimal").prove(instance).floor_w < 5.6 + 4 * 10**0.5 / 9


@numba.njit
def floor_at(problem, multipliers):
    layout = lay_out(problem, np.ones(1, np.bool_), np.True_)
    return proven_floor(problem, layout, multipliers, 1.0, new_reduction(problem, layout))


def test_a_floor_needs_feasible_multipliers_that_are_not_negative():
    """One user, whose least cost is 1. A negative price on the cap would prove 1.4 of it."""
    one = np.ones((1, 1))
    problem = Problem(
        one + 0j,
        np.zeros(1, int),
        one[0],
        one > 0,
        one,
        0.1 * one[None],
        1e-4,
        0,
        False,
        np.zeros(1),
    )
    assert floor_at(problem, np.array([0.9, 0.0])) == pytest.approx(0.9)
    assert floor_at(problem, np.array([1.1, 0.0])) == 0
    assert floor_at(problem, np.array([0.9, -0.5])) == 0


@pytest.mark.parametrize("name", ["SwitchOff-v0", "Delivery-v0", "Delivery-v1"])
def test_an_unseeded_reset_draws_only_training_networks(monkeypatch, name):
    env = gym.make(f"lgsbf_env/{name}", scenario="small").unwrapped
    env.reset(seed=3 * TRAINING_SEEDS)
    seeds = []
    monkeypatch.setattr(
        episode, "RandomSource", lambda seed: seeds.append(seed) or RandomSource(seed)
    )
    for _ in range(60):
        env.reset()
    assert len(set(seeds)) == 60
    assert max(seeds) < TRAINING_SEEDS
