"""Requests that can wait: the task, and its benchmark."""

import copy
import json
import pickle
import re
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import audit, plain, rows_of
from PIL import Image

import agents
from lgsbf_env import ChannelPool, Decision, InputError, Instance, Scenario, deliver

QUEUE, CHOICES = "lgsbf_env/Queue-v0", "lgsbf_env/Choices-v0"
SMALL = Scenario.preset("queue", stations=3, users=8, patience=3, intervals=12)


def make(env_id=QUEUE, scenario=SMALL, **fields):
    return gym.make(env_id, scenario=scenario, **fields).unwrapped


def played(env, share_on, seed=0):
    """For each interval: what was seen, the outcome, and the info."""
    rng = np.random.default_rng(seed)
    env.reset(seed=seed)
    for _ in range(env.scenario.intervals):
        seen = env.instance
        observation, reward, _, _, info = env.step(rng.random(env.action_space.n) < share_on)
        assert env.observation_space.contains(observation)
        assert reward == pytest.approx(-info["cost_w"] / env.reward_scale_w)
        yield seen, env.outcome, info


class Asleep:
    def decide(self, instance):
        assert instance.users
        return Decision(np.zeros(instance.stations), np.zeros_like(instance.cached))


@pytest.mark.parametrize("env_id", [QUEUE, CHOICES])
@pytest.mark.parametrize("arrivals", [0.2, 3])
def test_gymnasium_has_no_complaint(env_id, arrivals):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(env_id, arrivals=arrivals, render_mode="rgb_array"))


@pytest.mark.parametrize("arrivals", [0.5, 2, 9])
def test_every_watt_and_every_request_is_accounted_for(arrivals):
    """The queue is kept a second time here, with users told apart by their places."""
    env = make(arrivals=arrivals, intervals=60, drop_w=40, wait_w=0.3)
    staying, awake = {}, np.ones(3, bool)
    for seen, outcome, info in played(env, 0.45):
        truth, active, served = outcome.instance, outcome.decision.active, outcome.admitted
        places = [tuple(xy) for xy in seen.user_xy]
        assert places[: len(staying)] == list(staying)
        for user, (patience, channels) in enumerate(staying.values()):
            assert seen.patience[user] == patience
            assert (seen.channels[user] == channels).all()
        assert (seen.patience[len(staying) :] == 3).all()
        assert seen.users == min(8, len(staying) + info["arrived"])
        turned_away = len(staying) + info["arrived"] - seen.users
        expired = ~served & (seen.patience == 0)
        staying = {
            places[user]: (seen.patience[user] - 1, truth.channels[user])
            for user in np.flatnonzero(~served & ~expired)
        }
        assert info["waiting"] == len(staying)
        assert info["served_users"] == served.sum()
        assert info["dropped_users"] == expired.sum() + turned_away
        fetches = (outcome.decision.backhaul & active[:, None] & ~seen.cached).sum()
        power_w = [5.6, 6.6, 7.6] @ active.astype(float) + 2 * (active & ~awake).sum()
        power_w += fetches * np.log2(1 + 10**0.5) + 4 * (abs(outcome.beamformers) ** 2).sum()
        charges_w = 0.3 * len(staying) + 40 * info["dropped_users"]
        assert info["cost_w"] == pytest.approx(power_w + charges_w)
        if served.any():
            groups = np.unique(truth.group[served])
            theirs = Decision(active, outcome.decision.backhaul[:, groups])
            audit(truth.only(served), theirs, outcome.beamformers[groups])
        awake = active


def test_no_decision_changes_who_arrives_or_their_channels():
    def histories(share_on):
        steps = played(make(users=32, intervals=40), share_on)
        return {
            (at, *seen.user_xy[user], seen.requests[user]): outcome.instance.channels[user].tolist()
            for at, (seen, outcome, _) in enumerate(steps)
            for user in range(seen.users)
        }

    asleep, busy = histories(0.0), histories(0.5)
    assert 80 < len(busy) < len(asleep)
    assert busy.items() <= asleep.items()


def test_arrivals_are_poisson_under_the_load_curve_and_channels_age_by_rho():
    env = make(arrivals=4, users=32, intervals=600, interval_s=43_200, load_curve=[1, 0.25])
    seen, outcomes, infos = zip(*played(env, 0.0), strict=True)
    by_hour = np.reshape([info["arrived"] for info in infos], (-1, 2))
    assert by_hour.mean(0) == pytest.approx([4, 1], rel=0.15)
    assert by_hour.var(0) == pytest.approx([4, 1], rel=0.25)
    assert [each.arrivals for each in seen[:2]] == [4, 1]
    before, after = (
        np.concatenate([(i.channels / np.sqrt(i.path_gain)[..., None]).ravel() for i in instances])
        for instances in (seen, [outcome.instance for outcome in outcomes])
    )
    assert np.mean(before.conj() * after) == pytest.approx(0.7, abs=0.04)
    assert np.mean(abs(after) ** 2) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("solver", ["compiled", "cvxpy"])
def test_the_earliest_deadline_is_served_first(solver):
    """One antenna serves one of two files. Without deadlines, the stronger user gets it."""
    pair = plain([[[9.0]], [[3.0]]], [0, 1])
    for patience, served in ((None, [1, 0]), ([2, 2], [1, 0]), ([2, 1], [0, 1])):
        instance = pair.replace(patience=patience)
        assert deliver(instance, Decision.all_on(instance), solver).admitted.tolist() == served


@pytest.mark.parametrize("env_id", [QUEUE, CHOICES])
def test_a_posed_queue_is_charged_by_its_deadlines(env_id):
    instance = SMALL.sample(redraw=False).replace(patience=[0, 0, 0, 1, 1, 2, 3, 4], wait_w=0.5)
    env = make(env_id)
    env.reset(options={"instance": instance})
    for action in env.actions_towards(Asleep().decide(instance)):
        info = env.step(action)[4]
    assert (info["cost_w"], info["waiting"]) == (3 * 50 + 5 * 0.5, 5)


def test_an_empty_queue_is_an_ordinary_step_that_can_be_copied():
    env = make(arrivals=0.001)
    observation, _ = env.reset(seed=0)
    assert env.instance.users == observation["user_mask"].sum() == 0
    with pytest.raises(InputError, match="nobody is waiting"):
        agents.make("sweep").decide(env.instance)
    for each in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        assert each.step(np.ones(env.action_space.n))[4]["cost_w"] == pytest.approx(19.8)


def backlog_w(outcome):
    """The guess of docs/queue.md at what those who are left waiting will cost."""
    instance = outcome.instance
    if not instance.users:
        return 0.0
    fetch_w = instance.fetch_cost_w.mean(0) / np.bincount(instance.group)
    stations = 0.25 + 0.5 / np.maximum(instance.patience, 1)
    guess_w = stations * instance.static_w.mean() + fetch_w[instance.group]
    return np.minimum(guess_w, instance.drop_w) @ (~outcome.admitted & (instance.patience > 0))


def usual_w(instance, arrived):
    return instance.static_w.sum() + 0.45 * arrived * instance.static_w.mean()


def test_choices_pays_what_the_queue_costs_whatever_is_answered():
    for asleep_share in (0.2, 0.9):
        rng = np.random.default_rng(0)
        asking, whole = make(CHOICES, arrivals=1), make(arrivals=1)
        asking.reset(seed=1), whole.reset(seed=1)
        rewards = constant_w = whole_rewards = 0.0
        cut = False
        while not cut:
            _, reward, ended, cut, info = asking.step(int(rng.random() < asleep_share))
            rewards += reward
            assert not ended
            if info["settled"]:
                step = whole.step(whole.action_for(asking.outcome.decision))
                assert all(step[4][key] == info[key] for key in info.keys() - {"settled"})
                whole_rewards += step[1]
                constant_w += usual_w(whole.instance, info["arrived"])
        assert step[3]
        shift_w = constant_w - backlog_w(asking.outcome)
        assert rewards == pytest.approx(whole_rewards + shift_w / whole.reward_scale_w)


def flat(rng, user_xy, station_xy, antennas):
    shape = len(user_xy), len(station_xy), antennas
    return np.full(shape, 2e-6), np.full(shape[:2], 4e-12)


@pytest.mark.filterwarnings("ignore:these channels")
def test_arrivals_come_from_the_users_own_data():
    def newcomers(**fields):
        steps = played(make(patience=0, wait_w=0, **fields), 0.5)
        return [seen for seen, _, _ in steps if seen.users]

    pool = ChannelPool(1e-6 * np.arange(1, 61).reshape(10, 3, 2))
    assert all(np.isin(each.channels, pool.channels).all() for each in newcomers(channels=pool))
    assert all((each.channels == 2e-6).all() for each in newcomers(channel_model=flat))
    assert all((each.requests == 1).all() for each in newcomers(popularity=[0, 1, 0]))
    sites = [[9000, 0], [9400, 0], [9200, 300]]
    assert all((each.user_xy[:, 0] > 8000).all() for each in newcomers(sites=sites))


@pytest.mark.parametrize(
    "fields",
    [
        {"arrivals": 0},
        {"arrivals": np.nan},
        {"arrivals": "many"},
        {"patience": -1},
        {"patience": 1.5},
        {"patience": 10**6},
        {"wait_w": -0.1},
    ],
)
def test_bad_values_are_named(fields):
    instance = SMALL.sample(redraw=False).replace(patience=1)
    for value in [SMALL] + [instance] * (fields != {"arrivals": 0}):
        with pytest.raises(InputError, match=next(iter(fields))):
            value.replace(**fields)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make("lgsbf_env/Delivery-v1"), "except on Queue-v0.*arrivals, patience, wait_w"),
        (lambda: make("lgsbf_env/SwitchOff-v0"), "except on Queue-v0"),
        (lambda: make(step_m=5.0), "in a queue.*step_m"),
        (lambda: make(scenario="aged"), "arrivals is unset"),
        (lambda: Scenario(patience=2), "without arrivals: patience"),
        (lambda: agents.evaluate("all-on", SMALL, episodes=1, truths=2), "in a queue.*truths"),
    ],
)
def test_what_is_ignored_draws_a_warning(call, message):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        call()
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_a_released_environment_is_not_changed_by_the_fields():
    fields = {"arrivals": 2, "patience": 3, "wait_w": 1}
    with pytest.warns(UserWarning, match="no effect"):
        envs = [make("lgsbf_env/Delivery-v1", "aged", **given) for given in ({}, fields)]
    steps = [(env.reset(seed=0), env.step(np.ones(112))) for env in envs]
    assert data_equivalence(*steps, exact=True)


@pytest.mark.parametrize("arrivals", [0.001, 0.7])
def test_nobody_gains_by_leaving_a_backlog(arrivals):
    """One who never serves pays three waits and a drop for each request, and gains no time."""
    scenario = SMALL.replace(arrivals=arrivals, users=32)
    row = agents.evaluate(Asleep, scenario, episodes=1).results.iloc[0]
    steps = played(make(scenario=scenario), 0.0, int(row["seed"]))
    arrived = sum(info["arrived"] for _, _, info in steps)
    assert (arrived > 0) == (arrivals > 0.1)
    assert row["cost_w"] == pytest.approx(arrived * (3 * 0.1 + 50) / 12)
    expected = [1, 3, 3] if arrived else [0, 0, 0]
    assert row[["dropped", "wait", "wait_p95"]].tolist() == expected
    assert (row["intervals"], row["error"]) == (12, "")


def test_the_scores_agree_with_littles_law():
    scenario = SMALL.replace(users=32, intervals=30)
    results = agents.evaluate(["patient,lead=0", "all-on"], scenario, episodes=1).results
    steps = played(make(scenario=scenario), 0.0, int(results["seed"][0]))
    per_interval = np.mean([info["arrived"] for _, _, info in steps])
    charges_w = per_interval * (0.1 * results["wait"] + 50 * results["dropped"])
    assert results["cost_w"].tolist() == pytest.approx((results["power_w"] + charges_w).tolist())
    assert results["wait"][0] > 1 > results["wait"][1]


def test_a_controller_that_fails_is_charged_and_its_requests_expire():
    failing = agents.from_policy(lambda _: 1 / 0, QUEUE, SMALL)
    with pytest.warns(UserWarning, match="failed in"):
        row = agents.evaluate(failing, SMALL, episodes=1).results.iloc[0]
    assert row["dropped"] == 1
    assert row["power_w"] > 19.8


def test_what_cannot_be_scored_in_a_queue_is_refused():
    with pytest.raises(InputError, match="bounds nothing"):
        agents.evaluate("clairvoyant", SMALL)
    with pytest.raises(InputError, match="needs a scenario"):
        agents.evaluate("all-on", instances=SMALL.sample(redraw=False), env="Queue")


def test_the_report_shows_waits_and_animates_the_queue(lgsbf):
    line = "evaluate --scenario queue --set intervals=2 patience=1 --episodes 2 --out run"
    code, out, _ = lgsbf(f"{line} --controllers sweep patient")
    assert code == 0
    assert "delay, p95 (min)" in out
    assert json.loads(Path("run/summary.json").read_text())["format_version"] == 3
    assert {"wait", "wait_p95", "dropped"} <= rows_of("run/results.csv")[0].keys()
    assert "Power against delay" in Path("run/report.html").read_text()
    with Image.open("run/day.gif") as animation:
        assert animation.n_frames >= 2


def test_a_queue_is_saved_with_its_deadlines(tmp_path):
    env = make(arrivals=3)
    env.reset(seed=0)
    env.instance.save(tmp_path / "queue.npz")
    assert Instance.load(tmp_path / "queue.npz") == env.instance != env.instance.replace(patience=1)


@pytest.mark.parametrize(
    ("env", "method", "options"),
    [
        ("Queue", "ppo", {"steps": 32}),
        ("Queue", "dagger", {"episodes": 2, "rounds": 2, "epochs": 0, "expert": "patient"}),
        ("Queue", "bc", {"epochs": 1, "policy": "mlp", "width": 8}),
        ("Choices", "ppo", {"steps": 256}),
        ("Choices", "bc", {"epochs": 1}),
    ],
)
def test_training_works_on_a_queue_that_is_often_empty(env, method, options, tmp_path):
    scenario = SMALL.replace(arrivals=0.5, intervals=8)
    if method == "bc":
        dataset = agents.record("patient", scenario, env=env, episodes=2, out=tmp_path)
        assert dataset.recover_environment().unwrapped.scenario == scenario
        options = options | {"dataset": dataset}
    trained = agents.train(method, scenario, env=env, validation_episodes=1, **options)
    scored = trained.checkpoint.notes["validation"]
    assert np.isfinite([scored["cost_w"], scored["wait"]]).all()
