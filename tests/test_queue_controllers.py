"""The controllers that know of queues."""

import itertools
import shutil
import subprocess
import sys

import gymnasium as gym
import numba
import numpy as np
import pytest
import torch
from helpers import OF_SLEEP, plain
from safetensors.numpy import load_file
from scipy.stats import poisson

import agents
from agents.jobs.workers import Workers
from agents.learning.waiting import forecast_fitting, training, value_fitting, values, weights
from agents.registry import BUILT_IN
from lgsbf_env import Decision, InputError, Scenario, deliver
from lgsbf_env._internal import cheapest, overflow_w
from lgsbf_env.scheduler.predictor import AdmissionPredictor, new_units, predict, shipped_predictor
from lgsbf_env.scheduler.pricing import blank_prices
from lgsbf_env.toolkit import overloaded, serving_links, solves_so_far

AWARE = ("patient", "drift", "queue-policy")
SMALL = Scenario.preset("queue", stations=3, intervals=5)


def additive(unserved_w, awake_w, crowd_w):
    blank = blank_prices(len(unserved_w), len(awake_w))
    return blank._replace(unserved_w=unserved_w, awake_w=awake_w, crowd_w=crowd_w)


def queues(count, **fields):
    """Those that `queue-policy` meets."""
    env = gym.make("lgsbf_env/Queue-v0", intervals=count, **fields).unwrapped
    env.reset(seed=0)
    policy = agents.make("queue-policy")
    for _ in range(count):
        if (instance := env.instance).users:
            yield instance
            env.step(env.action_for(policy.decide(instance)))
        else:
            env.step(np.zeros(env.action_space.n))


def test_every_other_controller_runs_and_serves_at_once():
    names = [
        name for name in BUILT_IN if name not in (*AWARE, "drift-v2", "cheapest-answer", *OF_SLEEP)
    ]
    results = agents.evaluate(names, SMALL.replace(csi_correlation=1), episodes=1).results
    assert results["error"].tolist() == [""] * len(names)
    assert results["wait"].max() < 1  # of a patience of 6


@pytest.mark.parametrize("name", AWARE)
def test_a_lone_request_waits_until_it_is_nearly_due(name):
    lone = plain([[[3.0, 3.0]]], [0], static_w=8.0, was_active=[False], wake_w=2.0)
    queue = {"wait_w": 0.1, "arrivals": 0.3}
    decide = agents.make(name).decide
    assert not decide(lone.replace(patience=6, **queue)).active.any()
    assert deliver(lone, decide(lone.replace(patience=0, **queue))).served


def test_looking_ahead_pays():
    report = agents.evaluate(["sweep", *AWARE], "queue", episodes=1, intervals=150)
    sweep_w, patient_w, drift_w, policy_w = report.summary["cost_w"]
    assert max(drift_w, policy_w) < patient_w < sweep_w


@pytest.mark.parametrize("name", AWARE)
@pytest.mark.parametrize("limit", [{"backhaul_capacity_bps": 21e6}, {"max_stations_per_group": 1}])
def test_no_fetch_is_asked_for_that_a_limit_would_undo(name, limit):
    for instance in queues(12, arrivals=4, patience=2, cache_size=0, **limit):
        decision = agents.make(name).decide(instance)
        links = serving_links(instance, decision.active, decision.backhaul)
        assert not overloaded(instance, links).any()
        assert name == "patient" or (links == decision.backhaul).all()


def test_the_forecast_agrees_with_deliver_and_makes_no_solve():
    rng = np.random.default_rng(0)
    forecast, actual = [], []
    for instance in queues(40, arrivals=3):
        prices = additive(50 / (1 + 4.0 * instance.patience), np.zeros(7), overflow_w(instance))
        before = solves_so_far()
        found = cheapest(instance, shipped_predictor(), prices)
        assert solves_so_far() == before
        outcomes = [deliver(instance.draw_truth(rng), found.decision) for _ in range(6)]
        forecast.append([found.power_w, *found.chances])
        actual.append(np.mean([[each.power.total, *each.admitted] for each in outcomes], axis=0))
    power_w = np.array([[ours[0], true[0]] for ours, true in zip(forecast, actual, strict=True)])
    assert power_w[:, 0].mean() == pytest.approx(power_w[:, 1].mean(), rel=0.03)
    chances, shares = (np.concatenate([row[1:] for row in rows]) for rows in (forecast, actual))
    assert chances.mean() == pytest.approx(shares.mean(), abs=0.03)
    assert np.corrcoef(chances, shares)[0, 1] > 0.85


@numba.njit
def predicted(predictor, features):
    return predict(predictor, features, new_units(predictor))


@pytest.mark.parametrize("widths", [(23, 32, 32, 2), (23, 5, 41, 2)])
def test_the_predictor_is_a_perceptron_of_any_width(widths):
    rng = np.random.default_rng(0)
    shapes = itertools.pairwise(widths)
    layers = [(rng.normal(size=(out, into)), rng.normal(size=out)) for into, out in shapes]
    features = hidden = rng.normal(size=widths[0]).astype(np.float32)
    for weight, bias in layers:
        outputs = weight @ hidden + bias
        hidden = np.maximum(outputs, 0)
    assert predicted(AdmissionPredictor.of(layers), features) == pytest.approx(outputs, rel=1e-4)


def test_stations_that_are_not_ready_neither_serve_nor_fetch():
    ready = np.arange(7) % 2 == 1
    used = np.zeros(7, bool)
    for instance in queues(15, arrivals=3):
        prices = additive(np.full(instance.users, 50.0), np.zeros(7), overflow_w(instance))
        decision = cheapest(instance, shipped_predictor(), prices, ready).decision
        used |= decision.active | decision.backhaul.any(1)
    assert (used == ready).all()


def test_the_search_finds_what_enumeration_does_where_service_is_certain():
    """Each user hears one station alone, and loudly, so the best decision is plain."""
    rng = np.random.default_rng(0)
    instance = plain(100 * np.eye(3)[..., None].repeat(2, 2), [0, 1, 2], patience=3)
    every = [np.array(bits, bool) for bits in itertools.product([0, 1], repeat=3)]
    for _ in range(10):
        prices = additive(rng.choice([2.0, 6.0, 14.0, 30.0], 3), np.zeros(3), np.zeros(4))

        def score_w(decision, prices=prices):
            outcome = deliver(instance, decision)
            return outcome.power.total + prices.unserved_w @ ~outcome.admitted

        least_w = min(score_w(Decision(active, np.diag(active))) for active in every)
        found = cheapest(instance, shipped_predictor(), prices)
        assert score_w(found.decision) == pytest.approx(least_w)


def test_the_expected_overflow_is_that_of_poissons_law():
    instance = SMALL.replace(users=4).sample().replace(patience=1, arrivals=2.5, room=6)
    turned_away = np.maximum(np.arange(60) + np.arange(5)[:, None] - 6, 0)
    assert overflow_w(instance) == pytest.approx(50 * turned_away @ poisson.pmf(range(60), 2.5))


def test_values_are_learned_for_a_chain_whose_answer_is_known():
    """A request that is left waiting costs 2 in the next interval, and all else is free."""
    torch.manual_seed(0)
    left = (torch.rand(40) < 0.5).float()
    episode = value_fitting.Episode(
        edges=torch.ones(40, 1, values.EDGE_FEATURES),
        nearness=torch.ones(40, 1),
        stations=torch.ones(40, 1, values.STATION_FEATURES),
        interval=torch.arange(40),
        left=left[:, None].expand(-1, 2),
        active=torch.zeros(40, 1),
        overflow=torch.zeros(40, 2),
        cost=2 * left.roll(1),
    )
    networks = value_fitting.new_networks()
    optimiser = torch.optim.Adam(networks.parameters(), 3e-3)
    for _ in range(250):
        optimiser.zero_grad()
        value_fitting.loss_on(networks, episode, 1.0).backward()
        optimiser.step()
    prices = values.prices_of(values.QueueFeatures(*episode[:3]), *networks.values())
    kept, gone = (
        value_fitting.value_of(prices, episode, torch.full([40], share), episode.active)[0].item()
        for share in (1.0, 0.0)
    )
    assert kept - gone == pytest.approx(2, abs=0.5)


def test_training_gives_the_same_weights_again_and_they_decide(tmp_path, monkeypatch):
    monkeypatch.setattr("agents.learning.waiting.rollouts.INTERVALS", 4)
    for module in (forecast_fitting, value_fitting):
        monkeypatch.setattr(module, "ROUNDS", 2)
    monkeypatch.setattr(forecast_fitting, "_UPDATES", 5)
    monkeypatch.setattr(forecast_fitting, "_LAST_UPDATES", 5)
    monkeypatch.setattr(training, "FORECAST_EPISODES", 4)
    monkeypatch.setattr(training, "VALUE_EPISODES", 4)
    for name in ("one", "two"):
        training.train(tmp_path / name, 1.0, 1.0, 0, Workers(1))
    one, two = ([load_file(f) for f in sorted((tmp_path / n).iterdir())] for n in ("one", "two"))
    assert len(one) == 3
    np.testing.assert_equal(one, two)
    trained = agents.make("queue-policy", folder=tmp_path / "one")
    assert agents.evaluate(trained, SMALL, episodes=1).results["error"][0] == ""


def test_weights_of_another_shape_are_refused(tmp_path):
    shutil.copytree(weights.SHIPPED, tmp_path, dirs_exist_ok=True)
    shutil.copy(tmp_path / "edges.safetensors", tmp_path / "forecast.safetensors")
    with pytest.raises(InputError, match=r"forecast\.safetensors is not 3 layers"):
        agents.make("queue-policy", folder=tmp_path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("patient,led=1", "did you mean 'lead'"), ("drift,price=-1", "price must be between")],
)
def test_bad_settings_are_named(name, message):
    with pytest.raises(InputError, match=message):
        agents.make(name)


def test_queue_policy_decides_without_torch():
    code = (
        "import sys, agents, lgsbf_env\n"
        "agents.make('queue-policy').decide(lgsbf_env.Scenario().sample(redraw=False))\n"
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
