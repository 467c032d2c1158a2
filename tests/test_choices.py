"""Choices-v0: its decisions and rewards against `deliver`, and what its estimate is worth."""

import copy
import itertools
import re
import runpy
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ROOT, gaussian, plain
from hypothesis import given
from hypothesis import strategies as st

import agents
from lgsbf_env import ChannelPool, Decision, InputError, Instance, Scenario, deliver
from lgsbf_env.envs.choices import ChoicesEnv

ENV = "lgsbf_env/Choices-v0"
NO, YES, NEXT = range(3)
REGRETS = [ChoicesEnv.features.index(f"{answer}_regret") for answer in ("no", "yes", "next")]


def half_blocked_pool():
    rng = np.random.default_rng(0)
    return ChannelPool(1e-5 * gaussian(rng, 40, 4, 2) * (rng.random((40, 4, 1)) < 0.5))


def flat_model(rng, user_xy, station_xy, antennas):
    path_gain = np.full((len(user_xy), len(station_xy)), 1e-11)
    return gaussian(rng, *path_gain.shape, antennas) * 1e-11**0.5, path_gain


SCENARIOS = [
    Scenario.preset("aged"),
    Scenario.preset("paper", caching="probabilistic"),
    Scenario.preset("tight-backhaul", csi_correlation=0.0),
    Scenario.preset("mixed", csi_correlation=0.7),
    Scenario.preset("aged", max_stations_per_group=2),
    Scenario.preset("small", backhaul_capacity_bps=0.0, cache_size=0, static_w=0.0, drop_w=0.0),
    Scenario.preset("small", channel_model=flat_model, antennas=3, cache_size=100),
    Scenario.preset("small", channels=half_blocked_pool(), stations=4),
    Scenario.preset("aged", stations=1, users=1, antennas=1),
    Scenario.preset("daily", csi_correlation=0.7, intervals=3),
]
scenarios, seeds = st.sampled_from(SCENARIOS), st.integers(0, 10**6)


def cheapest(seen):
    return int(seen[REGRETS].argmin())


def named(seen):
    return dict(zip(ChoicesEnv.features, seen.tolist(), strict=True))


def random_decision(instance, rng):
    """Without the bits that are ignored."""
    active = rng.random(instance.stations) < rng.choice([0.0, 0.6, 0.9, 0.9, 1.0])
    backhaul = rng.random(instance.cached.shape) < rng.random()
    return Decision(active, backhaul & active[:, None] & ~instance.cached)


@given(scenarios, seeds)
def test_any_decision_is_reached_and_earns_what_it_does_in_delivery(scenario, seed):
    env = ChoicesEnv(scenario)
    whole = gymnasium.make("lgsbf_env/Delivery-v1", scenario=scenario).unwrapped
    rng = np.random.default_rng(seed)
    constants = []
    for _ in range(2):
        seen, _ = env.reset(seed=seed)
        whole.reset(seed=seed)
        surplus, ended = 0.0, False
        while not ended:
            goal = random_decision(env.instance, rng)
            for action in env.actions_towards(goal):
                assert seen in env.observation_space
                seen, reward, terminated, truncated, info = env.step(action)
                surplus += reward
            _, reward, _, _, expected = whole.step(whole.action_for(goal))
            surplus -= reward
            assert env.outcome.decision == goal
            assert info["cost_w"] == deliver(whole.outcome.instance, goal).cost_w
            assert info.pop("settled") and info.items() <= expected.items()
            ended = terminated or truncated
        assert (terminated, truncated) == (
            not scenario.changes_over_time,
            scenario.changes_over_time,
        )
        assert env.simulator.interval == (scenario.intervals if truncated else 1)
        constants.append(surplus)
    assert constants[0] == pytest.approx(constants[1], abs=1e-9)


def test_the_answers_lead_to_every_decision_and_to_no_other():
    instance = Scenario.preset("small", stations=2, users=2, cache_size=0, zipf_exponent=0).sample(
        1
    )
    assert instance.groups == 2

    def decisions(env):
        for answer in (NO, YES, NEXT):
            following = copy.deepcopy(env)
            if following.step(answer)[4]["settled"]:
                made = following.outcome.decision
                yield (*made.active, *made.backhaul.ravel())
            else:
                yield from decisions(following)

    env = ChoicesEnv()
    env.reset(options={"instance": instance})
    bits = itertools.product([False, True], repeat=6)
    possible = {b for b in bits if all(b[j] or not any(b[2 + 2 * j : 4 + 2 * j]) for j in (0, 1))}
    assert set(decisions(env)) == possible


@given(scenarios, seeds)
def test_a_policy_decides_as_it_plays(scenario, seed):
    def act(seen):
        return int(seen.view(np.uint32).sum() + seed) % 3

    env = ChoicesEnv(scenario)
    seen, info = env.reset(seed=seed)
    decided = ChoicesEnv().decision_by(act, env.instance)
    while not info["settled"]:
        seen, _, _, _, info = env.step(act(seen))
    assert env.outcome.decision == decided


def test_the_expert_makes_up_for_a_link_that_was_refused():
    channels = gaussian(np.random.default_rng(0), 1, 3, 2) * [[30], [20], [10]]
    instance = Instance(channels, 1.0, [0], np.zeros((1, 3), bool))
    env = ChoicesEnv()
    env.reset(options={"instance": instance})
    for _ in range(3):
        env.step(NO)
    wanted, _ = env.question
    goal = Decision(np.ones(3, bool), np.arange(3)[:, None] == wanted)
    assert next(env.actions_towards(goal)) == YES
    env.step(NEXT)
    instead, _ = env.question
    for action in env.actions_towards(goal):
        env.step(action)
    assert np.flatnonzero(env.outcome.decision.backhaul).tolist() == [instead] != [wanted]


def test_nothing_is_settled_or_drawn_before_the_last_answer():
    instance = Scenario.preset("aged").sample(3, redraw=False)
    env, plays = ChoicesEnv(), []
    for truth_seed in (0, 1):
        seen, info = env.reset(seed=truth_seed, options={"instance": instance})
        plays.append([])
        while not info["settled"]:
            assert env.outcome is None and info["cost_w"] == 0
            plays[-1].append(seen.tolist())
            seen, _, _, _, info = env.step(cheapest(seen))
        plays[-1].append(info["cost_w"])
    assert plays[0][:-1] == plays[1][:-1] and plays[0][-1] != plays[1][-1]


@given(scenarios, seeds)
def test_a_reward_is_the_cost_that_the_observation_announced(scenario, seed):
    env, rng = ChoicesEnv(scenario), np.random.default_rng(seed)
    seen, _ = env.reset(seed=seed)
    while True:
        answer = rng.integers(3)
        announced_w = 50 * named(seen)[("no_cost", "yes_cost", "next_cost")[answer]]
        seen, reward, _, _, info = env.step(answer)
        if info["settled"]:
            break
        charged_w = np.clip(-reward * env.reward_scale_w, -250, 250)
        assert charged_w == pytest.approx(announced_w, abs=1e-4)


@given(st.sampled_from(SCENARIOS[:6]), seeds)
def test_the_estimate_knows_the_watts_that_need_no_beam(scenario, seed):
    """Also where a backhaul link or a group is offered more than it can take."""
    instance = scenario.sample(seed, redraw=False)
    goal = random_decision(instance, np.random.default_rng(seed))
    env = ChoicesEnv()
    env.reset(options={"instance": instance})
    for answer in env.actions_towards(goal):
        env.step(answer)
    power = deliver(instance, goal).power
    fixed_w = env._common["fixed_w"][answer]
    assert fixed_w == pytest.approx(power.static + power.backhaul)


def test_the_cheapest_answers_beat_a_search_that_trusts_its_channels():
    scenario, rng = Scenario.preset("aged"), np.random.default_rng(0)
    ours, rival = agents.from_policy(cheapest, ENV), agents.make("sweep")
    costs_w = []
    for seed in range(30):
        view = scenario.sample(seed, redraw=False)
        decisions = ours.decide(view), rival.decide(view)
        for truth in (view.draw_truth(rng) for _ in range(8)):
            costs_w.append([deliver(truth, decision).cost_w for decision in decisions])
    ours_w, rival_w = np.mean(costs_w, 0)
    assert ours_w < 0.95 * rival_w


def test_a_station_sleeps_if_its_user_can_wait_cheaply():
    instance = plain([[[100.0, 100.0]]], [0], wake_w=2.0, was_active=[False])
    due, patient = (
        ChoicesEnv().reset(options={"instance": posed})[0]
        for posed in (instance, instance.replace(patience=[3], wait_w=0.1))
    )
    assert cheapest(due) == NO and cheapest(patient) == YES
    due, patient = named(due), named(patient)
    later_w = (0.25 + 0.5 / 3) * 5.6 + instance.fetch_cost_w.item()
    assert 50 * due["yes_cost"] == pytest.approx(50 - 5.6 - 2.0, abs=0.01)
    assert 50 * patient["yes_cost"] == pytest.approx(0.1 + later_w - 5.6 - 2.0, abs=0.01)
    assert (due["urgency"], patient["urgency"], due["was_asleep"]) == (1, 0.25, 1)


@pytest.mark.parametrize("amplitude", [0.0, 1e-150, 1e9])
def test_extreme_channels_give_finite_features(amplitude):
    channels = amplitude * gaussian(np.random.default_rng(0), 4, 3, 2)
    instance = Instance(
        channels, 1.0, [0, 0, 1, 2], np.eye(3, dtype=bool), path_gain=np.full((4, 3), 1e300)
    )
    space = ChoicesEnv().observation_space

    def act(seen):
        assert seen in space
        return NEXT

    assert ChoicesEnv().decision_by(act, instance).active.all()


def test_one_environment_takes_a_network_of_any_size():
    city = Scenario.preset("aged", stations=127, users=254).sample(0, redraw=False)
    decision = ChoicesEnv("small").decision_by(cheapest, city)
    assert 0.5 < decision.active.mean() < 1
    assert (decision.backhaul | city.cached)[decision.active].any(0).all()


@pytest.mark.parametrize("threads", [1, 2])
def test_a_batch_is_its_environments_one_by_one(threads):
    batch = gymnasium.make_vec(ENV, 3, scenario="aged", threads=threads)
    singly = gymnasium.make_vec(ENV, 3, "sync", scenario="aged")
    assert np.array_equal(batch.reset(seed=5)[0], singly.reset(seed=5)[0])
    for actions in np.random.default_rng(0).integers(3, size=(40, 3)):
        for ours, theirs in zip(batch.step(actions)[:4], singly.step(actions)[:4], strict=True):
            assert np.array_equal(ours, theirs)
    batch.close()


def test_gymnasiums_checks_and_bad_input():
    env = gymnasium.make(ENV, scenario="aged").unwrapped
    check_env(env, skip_render_check=True)
    for action in (3, -1, 0.5, None):
        with pytest.raises(InputError, match="from 0 to 2"):
            env.step(action)
    with pytest.raises(InputError, match="from 0 to 2"):
        env.decision_by(lambda seen: -1, env.instance)
    with pytest.raises(InputError, match="must be an Instance"):
        env.reset(options={"instance": "aged"})
    with pytest.warns(UserWarning, match="no effect.*intervals"):
        ChoicesEnv("aged", intervals=4)


def test_the_manual_has_a_line_for_each_feature_in_order():
    page = (ROOT / "docs" / "choices.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`.*?`) \|", page, re.M)
    assert re.findall(r"`(\w+)`", " ".join(cells)) == list(ChoicesEnv.features)


def test_the_single_file_ppo_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["ppo.py", "--steps", "1", "--episodes", "2"])
    runpy.run_path(str(ROOT / "examples" / "ppo.py"), run_name="__main__")
    assert re.search(r"^\W*ppo\b", capsys.readouterr().out, re.M)
