import itertools
import subprocess
import sys

import numpy as np
import pytest
import safetensors.numpy
import torch
from helpers import plain

import agents
from agents.learning.estimator import training
from agents.learning.estimator.compiled import description_of, workspace_with
from agents.learning.estimator.networks import training_network
from agents.learning.perceptron import FORMAT, Perceptron, export
from lgsbf_env import Decision, InputError, Instance, Scenario, deliver, solve
from lgsbf_env.toolkit import decision_of, overloaded, solves_so_far


def mean_cost_w(name, instances, truths=1):
    controller, costs_w = agents.make(name), []
    for number, instance in enumerate(instances):
        decision, rng = controller.decide(instance), np.random.default_rng(number)
        costs_w += [deliver(instance.draw_truth(rng), decision).cost_w for _ in range(truths)]
    return np.mean(costs_w)


def test_a_lone_users_beam_costs_its_target_over_its_gain():
    instance = plain([[[3, 4j], [1, 2]]], [0], sinr_db=0.0)
    assert description_of(instance, Decision.all_on(instance)).beam_w == pytest.approx([4 / 30])


@pytest.mark.parametrize("seed", range(5))
def test_without_multicast_the_closed_form_is_stage_three(seed):
    instance = Scenario(users=6, max_power_w=100.0).sample(seed).replace(requests=np.arange(6))
    everything = Decision.all_on(instance)
    estimated_w = description_of(instance, everything).beam_w.sum()
    assert estimated_w == pytest.approx(solve(instance, everything).power.transmit, rel=0.05)


def test_a_station_that_a_user_cannot_hear_still_cancels_its_beam_at_a_rival():
    """The first station reaches both users alike, so the second must undo it at the second user."""
    instance = plain([[[10], [0]], [[10], [10]]], [0, 1], max_power_w=100.0)
    everything = Decision.all_on(instance)
    estimated_w = description_of(instance, everything).beam_w.sum()
    assert estimated_w == pytest.approx(solve(instance, everything).power.transmit, rel=0.05)


def test_a_user_who_hears_none_of_its_stations_is_sure_to_be_dropped():
    instance = plain([[[10], [0]], [[10], [10]]], [0, 1])
    decision = decision_of(instance, np.array([False, True]), instance.cached)
    assert description_of(instance, decision).risk[0] == 1


@pytest.mark.parametrize(("users", "fit"), [(2, True), (3, False)])
def test_the_closed_form_knows_how_many_users_fit_on_two_antennas(users, fit):
    """Each takes gamma / (1 + gamma) = 0.76 of an antenna, however strong its channel."""
    instance = plain(
        np.ones((users, 1, 2)),
        range(users),
        path_gain=np.full((users, 1), 1e4),
        csi_correlation=0.0,
    )
    strain = np.exp(2 * description_of(instance, Decision.all_on(instance)).features[:, 0])
    assert (strain.max() < 0.1) == fit


@pytest.mark.parametrize("seed", range(6))
def test_the_compiled_risk_is_the_one_that_training_fits(seed, tmp_path):
    torch.manual_seed(seed)
    export(network := training.CostModel(), tmp_path / "weights")
    instance = training_network(seed)
    (decision,) = training.decisions_to_try(instance, None, np.random.default_rng(seed))
    room = workspace_with(Perceptron(tmp_path / "weights"))
    features, ties, beam_w, risk = description_of(instance, decision, room)
    logit = network(*(torch.tensor(array)[None] for array in (features, ties, beam_w > 0)))[0, :, 0]
    assert risk == pytest.approx(np.where(beam_w > 0, logit.sigmoid().detach(), 1), rel=1e-4)


def test_one_station_may_take_the_place_of_two():
    """The middle one is the dearest and sleeps first, but is cheaper than the two others."""
    channels = [[[30], [30], [0]], [[0], [30], [30]]]
    instance = plain(channels, [0, 0], static_w=[6.0, 8.0, 6.0])
    assert agents.make("oneshot-v2").decide(instance).active.tolist() == [False, True, False]


def test_it_comes_near_the_least_cost_by_enumeration():
    instances = [Scenario.preset("small", cache_size=100).sample(seed) for seed in range(20)]
    least_w = [
        min(
            deliver(instance, decision_of(instance, np.array(active), instance.cached)).cost_w
            for active in itertools.product([False, True], repeat=3)
        )
        for instance in instances
    ]
    assert mean_cost_w("oneshot-v2", instances) < 1.1 * np.mean(least_w)


def test_it_takes_a_second_station_only_where_fading_makes_that_pay():
    """One station misses the target in 27% of Rayleigh fades, which costs 14 W. A second is 5 W."""
    seen = plain([[[10**0.5], [10**0.5]]], [0], static_w=5.0, path_gain=[[10.0, 10.0]])
    decide = agents.make("oneshot-v2").decide
    assert decide(seen).active.sum() == 1
    assert decide(seen.replace(csi_correlation=0.0, path_gain=seen.path_gain)).active.sum() == 2


def test_it_weighs_the_cost_of_waking_and_of_a_drop():
    decide = agents.make("oneshot-v2").decide
    for was_active in ([True, False], [False, True]):
        instance = plain([[[5], [5]]], [0], wake_w=20.0, was_active=was_active)
        assert decide(instance).active.tolist() == was_active
    assert not decide(instance.replace(drop_w=1.0)).active.any()
    assert not decide(Instance(np.zeros((2, 2, 1)), 1.0, [0, 1], np.eye(2))).active.any()


@pytest.mark.parametrize("seed", range(12))
def test_it_makes_no_solve_repeats_itself_and_keeps_within_backhaul(seed):
    instance = training_network(seed).replace(
        backhaul_capacity_bps=15e6 * seed, max_stations_per_group=(None, 2)[seed % 2]
    )
    controller, before = agents.make("oneshot-v2"), solves_so_far()
    decision = controller.decide(instance)
    controller.decide(training_network(seed + 1))
    assert controller.decide(instance) == decision
    assert solves_so_far() == before
    assert not overloaded(instance, decision.backhaul).any()


def test_it_decides_without_torch():
    agents.make("oneshot-v2").decide(training_network(0))  # fills the cache
    code = (
        "import sys, agents, lgsbf_env\n"
        "agents.make('oneshot-v2').decide(lgsbf_env.Scenario().sample(redraw=False))\n"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_weights_matter_and_it_beats_oneshot_away_from_home():
    scenario = Scenario.preset("mixed", csi_correlation=0.7)
    instances = [scenario.sample(seed, redraw=False) for seed in range(25)]
    ours_w = mean_cost_w("oneshot-v2", instances, 4)
    assert ours_w < mean_cost_w("oneshot", instances, 4)
    assert ours_w < 0.8 * mean_cost_w("oneshot-v2,untrained=true", instances, 4)


def test_the_search_serves_everybody_and_keeps_its_budget():
    instances = [Scenario().sample(seed) for seed in range(6)]
    assert mean_cost_w("oneshot-v2,search=true", instances) < mean_cost_w("oneshot-v2", instances)
    for instance in instances:
        before = solves_so_far()
        decision = agents.make("oneshot-v2,search=true,budget=3").decide(instance)
        assert solves_so_far() - before <= 3 + 3  # it counts from the first solve that serves
        assert solve(instance, decision).served


@pytest.mark.slow
def test_training_repeats_itself_and_its_weights_load(tmp_path):
    paths = [tmp_path / name for name in "ab"]
    for path in paths:
        training.main(str(path), rounds=((4, 20), (2, 20)))
    np.testing.assert_equal(*(Perceptron(path).layers for path in paths))
    ours, shipped = agents.make("oneshot-v2", weights=paths[0]), agents.make("oneshot-v2")
    assert (ours.room["judging_0"][0, :-1] == Perceptron(paths[0]).layers[2][0].T).all()
    assert (ours.room["judging_0"] != shipped.room["judging_0"]).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("budget=5", "only with search=true"),
        ("search=true,budget=0", "budget"),
        ("search=3", "true or false"),
        ("weights=missing.safetensors", "missing.safetensors"),
        ("weights={other}", "perceptrons with"),
    ],
)
def test_bad_options_are_explained(options, message, tmp_path):
    other = tmp_path / "other.safetensors"
    safetensors.numpy.save_file({"0.weight": np.ones((2, 3)), "0.bias": np.ones(2)}, other, FORMAT)
    with pytest.raises(InputError, match=message):
        agents.make("oneshot-v2," + options.format(other=other))
