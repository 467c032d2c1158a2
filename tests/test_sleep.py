"""Depths of sleep: the accounts of power, the rivals and the learners."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import OF_SLEEP
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test
from stable_baselines3 import PPO

import agents
from agents.registry import BUILT_IN
from agents.sb3 import PerStation, SB3Controller, ThreadedVecEnv
from lgsbf_env import Decision, InputError, Instance, Scenario
from lgsbf_env.bursts import bursty
from lgsbf_env.multi_agent import parallel_env

SLEEP = "lgsbf_env/Sleep-v0"
SMALL = Scenario.preset("sleep", stations=3, users=16, arrivals=1, intervals=20)
RIVALS = ["timer", "duty-cycle", "look-ahead"]
MICRO_W = 5.05


def make(scenario=SMALL, **fields):
    return gym.make(SLEEP, scenario=scenario, **fields).unwrapped


def rows(controllers, scenario=SMALL, episodes=1, **keywords):
    results = agents.evaluate(controllers, scenario, episodes=episodes, **keywords).results
    assert not results["error"].any(), set(results["error"])
    return results


def test_gymnasium_and_pettingzoo_have_no_complaint():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(render_mode="rgb_array"))
        parallel_api_test(parallel_env(SMALL), 30)


SLEEP_MODES = [
    {},
    {"sleep_category": 2, "interval_s": 0.5},
    {"depth_power": [4, 3, 2, 0], "depth_delay_ms": [0, 0, 10, 30], "depth_energy": [0, 1, 5, 9]},
]


@settings(max_examples=15)
@given(st.sampled_from(SLEEP_MODES), st.integers(0, 99), st.sampled_from([0.2, 0.7]))
def test_each_station_follows_a_timetable_kept_by_hand(modes, seed, restless):
    env, rng = make(**modes), np.random.default_rng(seed)
    scenario = env.scenario
    power, interval_ms = np.array(scenario.depth_power), 1000 * scenario.interval_s
    delay = [-(-ms // interval_ms) for ms in scenario.depth_delay_ms]
    env.reset(seed=seed)
    depth, up_at, wanted = [0] * 3, [None] * 3, np.zeros(3, int)
    for now in range(20):
        wanted = np.where(rng.random(3) < restless, rng.integers(len(power), size=3), wanted)
        wake_w = 0.0
        for j in range(3):
            if up_at[j] == now:
                depth[j], up_at[j] = 0, None
            assert env.instance.depth[j] == depth[j]
            assert env.instance.notice[j] == (
                delay[depth[j]] if up_at[j] is None else up_at[j] - now
            )
            if up_at[j] is None and wanted[j] < depth[j]:
                wake_w += MICRO_W * scenario.depth_energy[depth[j]] / power[0] / interval_ms
                up_at[j] = now + delay[depth[j]] if delay[depth[j]] else None
            depth[j] = wanted[j] if up_at[j] is None else depth[j]
        seen, reward, _, _, info = env.step(wanted)
        outcome = env.outcome
        assert env.observation_space.contains(seen) and info["depth"].tolist() == depth
        assert not (outcome.decision.active & (np.array(depth) > 0)).any()
        serving_w = [5.6, 6.6, 7.6] @ outcome.decision.active.astype(float)
        serving_w += outcome.fetched.sum() * np.log2(1 + 10**0.5)
        serving_w += 4 * (abs(outcome.beamformers) ** 2).sum()
        total_w = serving_w + wake_w + MICRO_W * power[depth].sum() / power[0]
        assert info["power_w"] == pytest.approx(total_w) == outcome.power.total
        cost_w = total_w + 0.1 * info["waiting"] + 50 * info["dropped_users"]
        assert -reward * env.reward_scale_w == pytest.approx(cost_w) == outcome.cost_w


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"depth_power": [55, 25]}, "a value for each depth"),
        ({"depth_power": [1, 25, 55]}, "depth_power must start above 0, and never rise"),
        ({"depth_delay_ms": [1, 6, 50]}, "depth_delay_ms must start at 0"),
        ({"depth_energy": [0, 90, np.nan]}, "depth_energy must be between"),
        ({"depth_energy": None}, "need depth_energy too"),
        ({"sleep_category": 3}, "sleep_category"),
        ({"scheduler": "drift"}, "agents.make"),
    ],
)
def test_bad_settings_are_refused_by_name(fields, said):
    with pytest.raises(InputError, match=said):
        make(**fields)


@pytest.mark.parametrize("action", [[0, 1], [0, 1, 3], [0, 1, -1], [0, 1, 0.5], "012"])
def test_bad_actions_are_refused(action):
    env = make()
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(action)


def test_depths_are_never_ignored_in_silence():
    with pytest.warns(UserWarning, match="except on Sleep-v0: depth_power"):
        gym.make("lgsbf_env/Queue-v0", scenario=SMALL)
    with pytest.warns(UserWarning, match="sleep_category=1"):
        make("queue").reset(seed=0)
    with pytest.warns(UserWarning, match="more than a station draws"):
        Scenario.preset("queue", interval_s=0.01)

    class Sinking:
        def decide(self, instance):
            return Decision.all_on(instance).replace(depth=2)

    with pytest.warns(UserWarning, match="failed in"):
        report = agents.evaluate([Sinking, "timer"], "aged", episodes=1)
    assert all("depths of sleep" in error for error in report.results["error"])


def test_batches_copies_and_saved_instances_agree(tmp_path):
    def steps(**mode):
        batch = gym.make_vec(SLEEP, 3, scenario=SMALL, intervals=5, traffic=bursty, **mode)
        return [
            batch.reset(seed=0),
            *map(batch.step, np.random.default_rng(0).integers(3, size=(8, 3, 3))),
        ]

    assert data_equivalence(steps(threads=2), steps(vectorization_mode="sync"), exact=True)
    env = make(arrivals=5)
    env.reset(seed=0), env.step([0, 2, 1])
    seen = env.step([0, 0, 1])[0]
    env.instance.save(tmp_path / "case")
    assert np.allclose(
        make().reset(options={"instance": Instance.load(tmp_path / "case")})[0], seen
    )
    with pytest.warns(UserWarning, match="no later interval"):
        assert len(agents.evaluate("sweep", instances=env.instance).results) == 1
    assert env.fork(seed=1).instance == env.instance
    assert data_equivalence(copy.deepcopy(env).step([0, 0, 0]), env.step([0, 0, 0]), exact=True)


def test_the_default_scheduler_is_drift_and_any_controller_may_take_its_place():
    def always_ready(seen):
        return np.zeros(len(seen), int)

    eager = "drift,price=0.55,urgency=0.5,stay=0.9"
    schedulers = {"default": None, "same": agents.make(eager), "sweep": agents.make("sweep")}
    policies = {
        name: agents.from_policy(always_ready, SLEEP, SMALL, scheduler=s)
        for name, s in schedulers.items()
    }
    default, same, sweep, by_itself, sweep_by_itself = rows(policies | {"a": eager, "b": "sweep"})[
        "cost_w"
    ]
    assert default == pytest.approx(same) == by_itself and sweep == pytest.approx(sweep_by_itself)


def test_a_scheduler_serves_only_from_the_ready_stations():
    env = make(scheduler=agents.make("sweep"), arrivals=3)
    env.reset(seed=0)
    infos = [env.step([2, 0, 2])[4] for _ in range(10)]
    assert max(info["static_w"] for info in infos) == 6.6


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name not in OF_SLEEP])
def test_an_older_controller_runs_and_stays_in_micro_sleep(name):
    scored = rows([name], arrivals=0.3, intervals=8).iloc[0]
    assert scored["depth_0"] == 1 and scored["wake_w"] == 0


def test_a_controller_sets_depths_on_an_empty_queue_too():
    class Deep:
        def decide(self, instance):
            return Decision(np.ones(3, bool), np.zeros_like(instance.cached), [2, 2, 2])

    scored = rows([Deep], traffic=lambda rng, intervals: {"interval": []}).iloc[0]
    assert scored["cost_w"] == pytest.approx(3 * MICRO_W / 55) == scored["total_w"]


def test_a_failure_on_an_empty_queue_counts_once_a_controller_has_set_depths():
    class Fragile:
        def decide(self, instance):
            return Decision.all_on(instance).replace(depth=int(instance.patience.max() > 99))

    with pytest.warns(UserWarning, match="failed in"):
        agents.evaluate([Fragile], SMALL, episodes=1, traffic=lambda *_: {"interval": [0]})


def test_a_power_model_has_its_say_on_sleeping_and_waking():
    def free_sleep(instance, decision, radiated_w, power):
        return power._replace(sleep=0.0)

    def depths(model):
        env = make(power_model=model)
        env.reset(seed=0), env.step([0, 2, 2])
        return env.step([0, 0, 2])[4]

    papers, own = depths(None), depths(free_sleep)
    assert own["sleep_w"] == 0 and own["wake_w"] == papers["wake_w"] > 0
    assert own["power_w"] == pytest.approx(papers["power_w"] - papers["sleep_w"])


@pytest.mark.parametrize(
    "fields", [{}, {"patience": 3}, {"patience": 25, "arrivals": 0.5}, {"wait_w": 2.0}]
)
def test_the_rivals_beat_never_sleeping_deeply(fields):
    never, *rivals = rows(["drift-v2", *RIVALS], "sleep", intervals=120, **fields)["cost_w"]
    assert max(rivals) < never


def test_the_shipped_policy_and_the_reference_beat_the_timer():
    scored = rows(["timer", "sleep-policy", "no-delay"], "sleep", 4)
    timer, policy, at_once = scored.groupby("controller", sort=False)["cost_w"].mean()
    assert policy < timer and at_once < timer


def test_the_rivals_see_that_a_second_category_station_cannot_wake_in_time():
    scored = rows(RIVALS, sleep_category=2, intervals=60)
    assert (scored["dropped"] < 0.2).all()


def test_one_stock_policy_serves_every_station_on_any_number_of_cells():
    team, alone = (
        PerStation(ThreadedVecEnv(SLEEP, 2, scenario=SMALL, intervals=2)),
        make(intervals=2),
    )
    team.seed(5)
    assert (team.reset()[3:] == alone.reset(seed=6)[0]).all()
    for _ in range(2):
        _, rewards, ended, infos = team.step(np.array([0, 0, 0, 0, 1, 2]))
        seen, reward, *_ = alone.step([0, 1, 2])
    assert rewards[3:] == pytest.approx([reward] * 3) and ended.all()
    assert (infos[4]["terminal_observation"] == seen[1]).all()
    model = PPO("MlpPolicy", team, n_steps=4, batch_size=24, n_epochs=1).learn(24)
    by_hand = agents.from_policy(
        lambda seen: model.predict(seen, deterministic=True)[0], SLEEP, "sleep"
    )
    held, own = rows({"held": SB3Controller(model, SMALL), "own": by_hand}, stations=5)["cost_w"]
    assert held == own


@pytest.mark.filterwarnings("ignore:steps=")
def test_the_commands_record_train_and_report(lgsbf, tmp_path):
    small = "--scenario sleep --set stations=3 users=16 intervals=6"
    brief = "--validation-episodes 1"
    for line in (
        f"dataset {small} --expert timer --episodes 2 --noise 0.2 --out data",
        f"train --method bc --dataset data --epochs 1 {brief} --out clone",
        f"train --method dagger --init clone --expert timer --episodes 1 --epochs 0 {brief}",
        f"train --init clone --steps 16 --envs 4 --variety 1 {brief} --out ppo",
        f"evaluate {small} patience=1 --episodes 1 --controllers ppo no-delay --out run",
    ):
        code, _, err = lgsbf(line)
        assert code == 0, err
    assert "Time in each depth" in (tmp_path / "run" / "report.html").read_text()
    assert (tmp_path / "run" / "day.gif").exists()
