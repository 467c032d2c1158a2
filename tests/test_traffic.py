"""Requests in their own order, and caches that change."""

import copy
import json
import runpy
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
from lgsbf_env import ChannelPool, InputError, Scenario
from lgsbf_env.bursts import bursty
from lgsbf_env.storage import as_fields, save_scenario

QUEUE = "lgsbf_env/Queue-v0"
SMALL = Scenario.preset("queue", stations=3, users=8, patience=3, intervals=12)
CACHES = runpy.run_path(ROOT / "examples" / "caches.py")
MIDNIGHT = 1_709_510_400


def played(awake=0, seed=0, **fields):
    """Each interval's instance, outcome and info."""
    env = gym.make(QUEUE, scenario=SMALL, **fields).unwrapped
    env.reset(seed=seed)
    steps = []
    for _ in range(env.scenario.intervals):
        seen = env.instance
        info = env.step(np.full(env.action_space.n, awake, np.int8))[4]
        steps.append((seen, env.outcome, info))
    return list(zip(*steps, strict=True))


def rows_of(**columns):
    return lambda rng, intervals: columns


@pytest.fixture
def log(tmp_path):
    """A request a second. The training part wants /a twice as often as /b; the rest, /c and /d."""
    names = [*"aab" * 100, *"cd" * 50]
    lines = [f"{MIDNIGHT + n},/{name},u{n % 3}" for n, name in enumerate(names)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["time,url,user", *np.random.default_rng(0).permutation(lines)]))
    return path


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 99), st.integers(0, 5)), max_size=60))
def test_each_row_arrives_waits_and_expires_as_it_says(rows):
    interval, file, patience = np.reshape(rows, (-1, 3)).T
    seen, _, infos = played(traffic=rows_of(interval=interval, file=file, patience=patience))
    line = []
    for now, (instance, info) in enumerate(zip(seen, infos, strict=True)):
        new = [row[1:] for row in rows if row[0] == now]
        line = (line + new)[:8]
        assert info["arrived"] == len(new)
        assert list(zip(instance.requests, instance.patience, strict=True)) == line
        line = [(file, left - 1) for file, left in line if left]


def test_a_place_is_heard_by_the_law_and_a_user_keeps_its_own():
    x_m, y_m = SMALL.station_xy[1]
    table = pd.DataFrame({"interval": [0, 0], "x_m": [x_m + 60, x_m], "y_m": [y_m + 80, y_m]})
    first = played(traffic=lambda *_: table, shadowing_db=0)[0][0]
    loss_db = 148.1 + 37.6 * np.log10([0.1, 0.02]) - 10
    assert first.path_gain[:, 1] == pytest.approx(10 ** (-loss_db / 10), rel=1e-9, abs=0)
    first = played(traffic=rows_of(interval=[0, 0, 0], user=[7, 2, 7]))[0][0]
    assert (first.path_gain[0] == first.path_gain[2]).all() and first.path_gain[
        0, 0
    ] != first.path_gain[1, 0]
    assert (first.channels[0] != first.channels[2]).all()


@pytest.mark.filterwarnings("ignore:these channels")
def test_on_a_pool_a_place_is_its_nearest_position():
    channels = 1e-6 * np.arange(1, 61).reshape(10, 3, 2)
    pool = ChannelPool(channels, user_xy=np.column_stack([np.arange(10) * 100, np.zeros(10)]))
    first = played(traffic=rows_of(interval=[0], x_m=[420], y_m=[5]), channels=pool)[0][0]
    assert (first.channels[0] == channels[4]).all()


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"file": [1]}, "interval"),
        ({"interval": [0, 12]}, "row 1: interval"),
        ({"interval": [0.5]}, "whole"),
        ({"interval": [0], "file": [100]}, "row 0: file"),
        ({"interval": [0], "patience": [np.nan]}, "row 0: patience"),
        ({"interval": [0], "file": [1, 2]}, "each request"),
        ({"interval": [0], "x_m": [1]}, "y_m"),
        ({"interval": [0], "files": [1]}, "file"),
    ],
)
def test_a_wrong_row_is_refused_by_name(columns, said):
    with pytest.raises(InputError, match=f"traffic <lambda>.*{said}"):
        played(traffic=rows_of(**columns))


def test_patience_goes_by_file():
    seen = played(files=2, cache_size=1, patience=[0, 4], intervals=30)[0]
    waits = {(f, p) for each in seen for f, p in zip(each.requests, each.patience, strict=True)}
    assert waits == {(0, 0), *((1, left) for left in range(5))}


def test_a_log_plays_in_order_and_its_caches_know_only_the_training_part(log):
    for split, cycle, hits in (("train", [0, 0, 1], [1, 1, 0]), ("test", [100, 101], [0, 0])):
        traffic = {"path": log, "split": split, "speed": 1}
        seen = played(traffic=traffic, interval_s=1, wake_j=0, patience=0, wait_w=0, cache_size=1)[
            0
        ]
        pairs = [(each.requests.item(), each.cached.all()) for each in seen]
        expected = list(zip(cycle, hits, strict=True)) * 12
        assert any(pairs == expected[start : start + 12] for start in range(3))
        assert len({tuple(each.user_xy[0]) for each in seen}) == 3


def test_files_beyond_the_library_stay_apart_and_uncached(log):
    scenario = SMALL.replace(traffic={"path": log, "split": "all"}, files=1, cache_size=1)
    assert scenario.max_groups == 4
    assert scenario.sample(redraw=False).cache.any(1).tolist() == [True, False, False, False]


@pytest.mark.parametrize("arrivals", [0.5, 3, 40])
@pytest.mark.filterwarnings("ignore:the train part")
def test_time_is_scaled_to_the_mean_arrivals(log, arrivals):
    infos = played(traffic=log, arrivals=arrivals, intervals=40)[2]
    assert sum(info["arrived"] for info in infos) == pytest.approx(40 * arrivals, abs=2)


def test_a_log_is_read_once_and_checked_when_it_is_read_again(log, tmp_path, capsys):
    envs = gym.make_vec(QUEUE, 3, "sync", scenario=SMALL, traffic=log)
    assert capsys.readouterr().err.count("400 requests") == 1
    scenario = envs.envs[0].unwrapped.scenario
    save_scenario(scenario, tmp_path / "mine.toml")
    assert Scenario.load(tmp_path / "mine.toml") == Scenario.load(as_fields(scenario)) == scenario
    log.write_text(log.read_text().replace("/b", "/a"))
    with pytest.raises(InputError, match="no longer holds"):
        Scenario.load(tmp_path / "mine.toml")


def test_an_evaluation_scores_the_test_part_and_training_plays_the_other(log, lgsbf, tmp_path):
    flags = "--scenario queue --set intervals=4 stations=3 users=8 --traffic"
    code, out, _ = lgsbf(f"evaluate --controllers all-on --episodes 1 {flags}", log)
    assert code == 0 and "test part of the log" in out
    brief = {"steps": 64, "envs": 2, "validation_episodes": 1, "env": "Choices", "out": "run"}
    with pytest.warns(UserWarning, match="only a log's train part"):
        agents.train(scenario=SMALL, traffic={"path": log, "split": "test"}, **brief)
    notes = json.loads((tmp_path / "run" / "best" / "checkpoint.json").read_text())["notes"]
    assert notes["settings"]["scenario"]["traffic"]["split"] == "train"


def test_a_recording_of_a_log_replays(log, tmp_path):
    dataset = agents.record("drift", SMALL, traffic=log, episodes=1, out=tmp_path / "data")
    env = dataset.recover_environment()
    env.reset(seed=0)
    assert [env.step(action)[1] for action in dataset[0].actions] == list(dataset[0].rewards)


def test_a_function_comes_from_the_command_line(lgsbf):
    flags = "--traffic lgsbf_env.bursts:bursty --set intervals=4 --cache-model"
    model = f"{ROOT}/examples/caches.py:decaying_count"
    assert (
        lgsbf(f"evaluate --scenario queue --controllers drift --episodes 1 {flags}", model)[0] == 0
    )


def test_the_bursty_generator_has_its_mean_its_bursts_and_its_drift():
    rows = bursty(np.random.default_rng(0), 20_000, arrivals=3)
    arrived = np.bincount(rows["interval"])
    assert arrived.mean() == pytest.approx(3, rel=0.1) and arrived.var() > 4 * arrived.mean()
    assert np.bincount(rows["file"][:100]).argmax() != np.bincount(rows["file"][-100:]).argmax()


OWN = {"traffic": partial(bursty, arrivals=3), "cache_model": CACHES["least_recently_used"]}


def test_a_batch_with_plug_ins_is_the_plain_loop():
    def steps(**mode):
        batch = gym.make_vec(QUEUE, 3, scenario=SMALL, intervals=5, **OWN, **mode)
        actions = np.random.default_rng(0).random((8, *batch.action_space.shape)) < 0.6
        return [batch.reset(seed=0), *map(batch.step, actions)]

    assert data_equivalence(steps(threads=2), steps(vectorization_mode="sync"), exact=True)


def test_copies_and_forks_leave_the_originals_caches_and_arrivals_alone():
    def future(env):
        return [env.step(np.ones(env.action_space.n, np.int8))[1] for _ in range(10)]

    env, undisturbed = (
        gym.make(QUEUE, scenario=SMALL, cache_size=2, **OWN).unwrapped for _ in "ab"
    )
    env.reset(seed=1), undisturbed.reset(seed=1)
    forked, copied = future(env.fork(seed=0)), future(copy.deepcopy(env))
    assert forked != copied == future(env) == future(undisturbed)


def test_least_recently_used_against_a_list():
    files = [70, 71, 70, 72, 71, 70, 70, 72]
    traffic = rows_of(interval=range(8), file=files, patience=[0] * 8)
    infos = played(1, traffic=traffic, cache_size=2, cache_model=CACHES["least_recently_used"])[2]
    held = []
    for file, info in zip(files, infos, strict=False):
        assert (info["backhaul_w"] == 0) == (file in held)
        held = [file, *(each for each in held if each != file)][:2]


def test_a_decaying_count_takes_up_a_new_hit_and_not_a_stray_file():
    traffic = rows_of(interval=range(8), file=[70, 50, 70, 70, 70, 50, 70, 70])
    seen = played(1, traffic=traffic, cache_model=CACHES["decaying_count"])[0]
    assert seen[-1].cache[70].all() and not seen[2].cache[50].any()


@pytest.mark.parametrize(
    ("update", "said"),
    [
        (lambda outcome: np.roll(outcome.instance.cache, 40, 0), "neither held nor"),
        (lambda outcome: outcome.instance.cache | outcome.fetched, "room for 10"),
        (lambda outcome: outcome.instance.cache.T, "shape"),
        (None, "function"),
    ],
)
def test_a_cache_that_could_not_be_is_refused_by_name(update, said):
    traffic = rows_of(interval=[0], file=[70])
    with pytest.raises(InputError, match=f"cache_model.*{said}"):
        agents.evaluate(["all-on"], SMALL, traffic=traffic, cache_model=lambda _: update)


def test_a_fetch_that_did_not_fit_the_backhaul_cannot_be_kept():
    traffic = rows_of(interval=[0, 0, 0], file=[70, 71, 72])
    outcome = played(1, traffic=traffic, backhaul_capacity_bps=45e6)[1][0]
    assert outcome.fetched.sum(0).tolist() == [2, 2, 2]


def test_caches_change_outside_a_queue_too():
    def backhaul_w(model):
        scenario = Scenario.preset("small", intervals=8, zipf_exponent=0, files=6, cache_size=6)
        scenario = scenario.replace(placement=[[], [], []], cache_model=model)
        return agents.evaluate(["all-on"], scenario, episodes=1).results["backhaul_w"][0]

    def keeping(first):
        return lambda outcome: outcome.instance.cache | outcome.fetched

    assert 0 < backhaul_w(keeping) <= 6 * 3 * np.log2(1 + 10**0.5) / 8 + 1e-9
