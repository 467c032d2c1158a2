import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import all_on, audit, plain
from hypothesis import given
from hypothesis import strategies as st

import agents
from lgsbf_env import Decision, InputError, Scenario, solve
from lgsbf_env.network.presets import PRESETS

DELIVERY, SWITCH_OFF = "lgsbf_env/Delivery-v0", "lgsbf_env/SwitchOff-v0"
EACH = pytest.mark.parametrize("env_id", [DELIVERY, "lgsbf_env/Delivery-v1", SWITCH_OFF])


def make(env_id, **keywords):
    return gym.make(env_id, **keywords).unwrapped


def some_action(env, rng):
    if isinstance(env.action_space, gym.spaces.Discrete):
        return rng.choice(np.flatnonzero(env.action_masks()))
    return rng.random(env.action_space.shape) < 0.9


def rollout(env, steps, seed=0):
    rng, outcomes = np.random.default_rng(seed), []
    for _ in range(steps):
        outcomes.append(env.step(some_action(env, rng)))
        if outcomes[-1][2] or outcomes[-1][3]:
            outcomes.append(env.reset())
    return outcomes


@EACH
@pytest.mark.parametrize("scenario", ["paper", "tight-backhaul", "daily"])
def test_gymnasium_has_no_complaint(env_id, scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(env_id, scenario=scenario, render_mode="rgb_array"))


@EACH
def test_stable_baselines_has_no_complaint(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_for_sb3(gym.wrappers.FlattenObservation(gym.make(env_id)))


@EACH
@pytest.mark.parametrize(
    "scenario", [name for name in PRESETS if name not in ("queue", "sleep", "district")]
)
@pytest.mark.filterwarnings("ignore:no effect")
def test_observations_stay_in_bounds_and_info_keeps_its_keys(env_id, scenario):
    env = make(env_id, scenario=scenario)
    observation, first = env.reset(seed=0)
    for observation, *_, info in rollout(env, 12):
        assert env.observation_space.contains(observation)
        largest = 4 if scenario == "mixed" else 3  # a macro station draws hundreds of watts
        assert max(abs(array).max() for array in observation.values()) < largest
        assert info.keys() == first.keys()
        assert np.isfinite(np.hstack(list(info.values()))).all()
        assert info["power_w"] == pytest.approx(
            info["transmit_w"] + info["backhaul_w"] + info["static_w"]
        )


@EACH
def test_extreme_instances_stay_in_bounds(env_id):
    instance = plain(
        [[[1e9], [0]], [[0], [1e-2]]], [0, 1], -50.0, max_power_w=1e6, static_w=[0, 1e9]
    )
    env = make(env_id, stations=2, antennas=1, users=3)
    observation, _ = env.reset(options={"instance": instance})
    assert env.observation_space.contains(observation)
    assert observation["user_mask"].tolist() == observation["group_mask"].tolist() == [1, 1, 0]


def test_the_complex_channels_can_be_read_back():
    env = make(DELIVERY, max_power_w=2.0)
    seen, _ = env.reset(seed=0)
    snr = 10 ** (5.0 * seen["gain"].astype(float)) - 1
    amplitude = np.sqrt(
        snr * 10 ** (10.0 * seen["noise"][:, None]) / np.sinh(seen["station"][:, 3])
    )
    channels = amplitude[..., None] * (seen["direction"] @ [1, 1j])
    np.testing.assert_allclose(channels, env.instance.channels, rtol=1e-4)


def test_switch_off_shows_the_solution():
    env = make(SWITCH_OFF)
    seen, info = env.reset(seed=0)
    assert 4e-6 * (10 ** (6.0 * seen["link_power"]) - 1).sum() == pytest.approx(
        info["transmit_w"], rel=1e-4
    )
    users, stations = (
        1e-4 * (10 ** (5.0 * seen[key]) - 1).sum() for key in ("user_price", "station_price")
    )
    assert users - stations == pytest.approx(info["transmit_w"], rel=1e-3)


@EACH
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_carries_on_alike(env_id, clone):
    env = make(env_id, scenario="daily", intervals=6, render_mode="rgb_array")
    env.reset(seed=1)
    rollout(env, 2)
    env.render()
    assert data_equivalence(rollout(clone(env), 20), rollout(env, 20), exact=True)


@EACH
def test_a_seed_gives_the_scenarios_sample(env_id):
    env = make(env_id, scenario="small", sinr_db=3)
    env.reset(seed=7)
    assert env.instance == Scenario.preset("small", sinr_db=3).sample(7)


def test_delivery_pays_minus_the_power_and_charges_waking():
    env = make(DELIVERY, scenario="daily")
    env.reset(seed=0)
    woken = 0
    for _ in range(48):
        instance, decision = env.instance, agents.make("lgsbf").decide(env.instance)
        _, reward, terminated, _, info = env.step(env.action_for(decision).astype(np.float32))
        assert -reward * env.reward_scale_w == pytest.approx(
            audit(instance, decision, env.result.beamformers)
        )
        assert info["switches"] == (decision.active != instance.was_active).sum()
        assert terminated or (env.instance.was_active == decision.active).all()
        woken += (decision.active > instance.was_active).sum()
    assert terminated
    assert woken


def test_an_outage_is_worse_than_any_service_and_graded():
    env, instance = make(DELIVERY), Scenario().sample(0)
    rewards = []
    for awake in range(8):
        env.reset(options={"instance": instance})
        decision = Decision(np.arange(7) < awake, np.ones(instance.cached.shape))
        _, reward, terminated, _, info = env.step(env.action_for(decision))
        assert terminated
        rewards += [reward] * info["outage"]
    dearest_w = 4 * 7 + 60.2 + instance.fetch_cost_w.sum()
    assert len(rewards) >= 3
    assert (np.diff(rewards) > 0).all()
    assert max(rewards) * env.reward_scale_w < -dearest_w


def test_delivery_masks_only_idle_bits():
    env = make(DELIVERY)
    env.reset(seed=0)
    may_clear, may_set = env.action_masks().reshape(-1, 2).T
    assert may_clear.all()
    assert may_set.sum() == 7 + (~env.instance.cached).sum()


@given(st.integers(0, 10**6), st.sampled_from(["paper", "tight-backhaul"]))
def test_switch_off_ends_served_and_its_rewards_add_up(seed, scenario):
    env, rng = make(SWITCH_OFF, scenario=scenario), np.random.default_rng(seed)
    (_, first), total, terminated = env.reset(seed=seed), 0.0, False
    assert first["active_stations"] == 7
    while not terminated:
        seen, reward, terminated, _, info = env.step(some_action(env, rng))
        assert (seen["action_mask"] == env.action_masks()).all()
        total += reward
    assert not info["over_capacity"]
    assert info["power_w"] == pytest.approx(
        audit(env.instance, env.decision, env.result.beamformers)
    )
    assert info["transmit_w"] == pytest.approx(
        solve(env.instance, env.decision).power.transmit, rel=1e-3
    )
    assert total * env.reward_scale_w == pytest.approx(first["power_w"] - info["power_w"])


def test_a_move_that_breaks_service_is_undone_and_masked():
    env = make(SWITCH_OFF, stations=2, antennas=1, users=1)
    env.reset(options={"instance": plain([[[3], [0.1]]], [0])})
    _, reward, terminated, _, info = env.step(0)
    assert (reward, terminated, info["undone"], info["active_stations"]) == (0, False, True, 2)
    assert env.action_masks().tolist() == [False, True, False, False, True]
    assert env.step(1)[1] > 0
    assert [env.step(0)[1:4] for _ in range(8)] == [(0, False, False)] * 7 + [(0, False, True)]


def test_tight_backhaul_starts_over_capacity_and_stop_repairs_it():
    env = make(SWITCH_OFF, scenario="tight-backhaul")
    assert env.reset(seed=0)[1]["over_capacity"]
    assert all_on(env.instance).status == "infeasible"
    env.step(env.stop_action)
    assert solve(env.instance, env.decision).served


@EACH
def test_bad_use_is_named(env_id):
    env = make(env_id, scenario="small")
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    for action in (-1, 99, 0.5, None, [1, 0], np.full(21, 2)):
        with pytest.raises(InputError, match="action"):
            env.step(action)
    with pytest.raises(InputError, match="instance must be an Instance that fits"):
        env.reset(options={"instance": Scenario().sample(0)})
    with pytest.raises(InputError, match="did you mean 'instance'"):
        env.reset(options={"instances": 1})
    with pytest.raises(InputError, match="did you mean 'users'"):
        make(env_id, usres=3)


def test_switch_off_refuses_an_unservable_instance():
    with pytest.raises(InputError, match="cannot be served"):
        make(SWITCH_OFF, stations=1, antennas=1).reset(options={"instance": plain([[[0.1]]], [0])})


@EACH
def test_the_picture_follows_the_decision(env_id):
    env = make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    rollout(env, 3)
    assert before.dtype == np.uint8
    assert before.shape == env.render().shape == (592, 560, 3)
    assert (before != env.render()).any()


@EACH
@pytest.mark.parametrize(
    ("mode", "keywords"), [(None, {"threads": 1}), (None, {"threads": 3}), ("async", {})]
)
def test_vector_environments_match_the_synchronous_one(env_id, mode, keywords):
    settings = {"scenario": "small", "intervals": 3}
    extra = {"vector_kwargs": {"context": "spawn"}} if mode else {}
    ours = gym.make_vec(env_id, 2 if mode else 5, mode, **settings | keywords | extra)
    plain_loop = gym.make_vec(env_id, ours.num_envs, "sync", **settings)
    assert data_equivalence(ours.reset(seed=3), plain_loop.reset(seed=3), exact=True)
    plain_loop.action_space.seed(0)
    for _ in range(30):
        actions = plain_loop.action_space.sample()
        assert data_equivalence(ours.step(actions), plain_loop.step(actions), exact=True)
    assert np.array_equal(ours.call("action_masks"), plain_loop.call("action_masks"))
    ours.close()


def test_a_bad_action_in_a_batch_is_named():
    envs = gym.make_vec(SWITCH_OFF, 4, threads=2, scenario="small")
    envs.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        envs.step(np.array([0, 0, 0, 999]))


def test_stable_baselines_vector_environments_agree_and_carry_masks():
    from sb3_contrib.common.maskable.utils import get_action_masks
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv

    from agents.learning.vec_env import ThreadedVecEnv

    processes = make_vec_env(
        f"lgsbf_env:{SWITCH_OFF}", 2, env_kwargs={"scenario": "small"}, vec_env_cls=SubprocVecEnv
    )
    threads = ThreadedVecEnv(SWITCH_OFF, 2, threads=2, scenario="small")
    for envs in (processes, threads):
        envs.seed(4)
        envs.reset()
    for _ in range(25):
        masks = get_action_masks(processes)
        assert (masks == get_action_masks(threads)).all()
        theirs, ours = (envs.step(masks.argmax(1)) for envs in (processes, threads))
        assert data_equivalence(dict(theirs[0]), dict(ours[0]), exact=True)
        assert ours[1] == pytest.approx(theirs[1])
        assert ["terminal_observation" in info for info in ours[3]] == list(theirs[2])
    processes.close()
    threads.close()
