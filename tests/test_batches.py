"""Batches of users' own environments, against the plain loops of the libraries."""

import copy
import dataclasses
import threading
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import FlattenObservation, RecordEpisodeStatistics, TransformReward
from helpers import doubled
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from agents.sb3 import ThreadedVecEnv
from lgsbf_env import InputError
from lgsbf_env.environments import PartialDeliveryEnv, copies_of
from lgsbf_env.envs.batch import ThreadedVectorEnv
from lgsbf_env.toolkit import solves_so_far

V1, QUEUE = "lgsbf_env/Delivery-v1", "lgsbf_env/Queue-v0"
SMALL = {"scenario": "small", "intervals": 3}


class Charged(PartialDeliveryEnv):
    """Its own step, keyword and `info`, and a part that cannot be copied."""

    def __init__(self, charge=0.0, **keywords):
        super().__init__(**keywords)
        self.charge = charge
        self.lock = threading.Lock()

    def step(self, action):
        seen, reward, terminated, truncated, info = super().step(action)
        if action[0]:
            info["charged"] = {"watts": self.charge}
        return seen, reward - self.charge * action[0], terminated, truncated, info


class Flat(PartialDeliveryEnv):
    """It shows a `Box`, and still splits its step."""

    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.observation_space = gym.spaces.Box(0, 9, (self.sizes.users,))

    def reset(self, *, seed=None, options=None):
        seen, info = super().reset(seed=seed, options=options)
        return seen["gain"][:, 0], info

    def _end_step(self):
        seen, *rest = super()._end_step()
        return seen["gain"][:, 0], *rest


def wrapped(**keywords):
    return FlattenObservation(TransformReward(PartialDeliveryEnv(**keywords), np.cbrt))


OWN = {
    "step": {"entry_point": Charged, "kwargs": {"charge": 2.0}},
    "box": {"entry_point": Flat},
    "wrapping entry point": {"entry_point": wrapped},
    "wrappers of the spec": {
        "entry_point": PartialDeliveryEnv,
        "additional_wrappers": (FlattenObservation.wrapper_spec(),),
    },
}


@pytest.fixture
def register():
    yield lambda **fields: gym.register("mine/Own-v0", **fields) or "mine/Own-v0"
    gym.registry.pop("mine/Own-v0", None)


def random_actions(steps, envs):
    return (np.random.default_rng(0).random((steps, envs, 21)) < 0.7).astype(np.int8)


@pytest.mark.parametrize("limit", [None, 2])
@pytest.mark.parametrize("kind", OWN)
def test_stable_baselines_batch_runs_a_users_environment_whole(register, kind, limit):
    env_id = register(**OWN[kind], max_episode_steps=limit)
    ours = ThreadedVecEnv(env_id, 3, threads=2, **SMALL)
    plain_loop = DummyVecEnv([partial(gym.make, env_id, **SMALL)] * 3)
    for envs in (ours, plain_loop):
        envs.seed(1)
    assert data_equivalence(ours.reset(), plain_loop.reset(), exact=True)
    for actions in random_actions(7, 3):
        assert data_equivalence(ours.step(actions), plain_loop.step(actions), exact=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("kind", ["step", "box", "wrapping entry point"])
def test_gymnasium_batch_runs_a_users_environment_whole(register, kind, mode):
    batch = partial(ThreadedVectorEnv, OWN[kind]["entry_point"])
    env_id = register(**OWN[kind], vector_entry_point=batch)
    ours = gym.make_vec(env_id, 3, threads=2, autoreset_mode=mode, **SMALL)
    plain_loop = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **SMALL)
    assert data_equivalence(ours.reset(seed=1), plain_loop.reset(seed=1), exact=True)
    for actions in random_actions(7, 3):
        assert data_equivalence(ours.step(actions), plain_loop.step(actions), exact=True)


AGED = SMALL | {"csi_correlation": 0.7}
ODD = {"backhaul_capacity_bps": 3e7, "max_stations_per_group": 2, "cache_size": 1, "drop_w": 9.0}
QUEUED = AGED | {"arrivals": 2.5, "patience": 2}


def nothing_cached(first):
    return lambda outcome: outcome.instance.cache & False


BUILT_IN = {
    "fresh": (V1, SMALL),
    "aged": (V1, AGED),
    "odd": (V1, AGED | ODD),
    "random caches": (V1, AGED | {"caching": "probabilistic"}),
    "own watts": (V1, AGED | {"power_model": doubled}),
    "queue": (QUEUE, QUEUED),
    "overflowing queue": (QUEUE, QUEUED | ODD | {"arrivals": 9}),
    "mostly empty queue": (QUEUE, QUEUED | {"arrivals": 0.2}),
    "queue with own watts": (QUEUE, QUEUED | {"power_model": doubled}),
    "queue with changing caches": (QUEUE, QUEUED | {"cache_model": nothing_cached}),
}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("kind", BUILT_IN)
def test_the_batch_is_the_plain_loop(kind, mode):
    env_id, fields = BUILT_IN[kind]
    ours = gym.make_vec(env_id, 5, threads=2, autoreset_mode=mode, **fields)
    plain_loop = gym.make_vec(env_id, 5, "sync", {"autoreset_mode": mode}, **fields)
    for seed in (2**70, None):
        assert data_equivalence(ours.reset(seed=seed), plain_loop.reset(seed=seed), exact=True)
        for actions in random_actions(9, 5):
            before = solves_so_far()
            stepped, between = ours.step(actions), solves_so_far()
            assert data_equivalence(stepped, plain_loop.step(actions), exact=True)
            assert between - before == solves_so_far() - between
    assert ours.why_slow is None


@pytest.mark.parametrize("kind", ["aged", "queue"])
def test_the_batch_is_stable_baselines_plain_loop(kind):
    env_id, fields = BUILT_IN[kind]
    ours = VecMonitor(ThreadedVecEnv(env_id, 3, threads=2, **fields)).venv
    plain_loop = DummyVecEnv([partial(gym.make, env_id, **fields)] * 3)
    for envs in (ours, plain_loop):
        envs.seed(1)
    assert data_equivalence(dict(ours.reset()), dict(plain_loop.reset()), exact=True)
    for number, actions in enumerate(random_actions(8, 3)):
        if number == 5:
            assert ours.get_attr("instance") == plain_loop.get_attr("instance")
        (seen, *rest), (their_seen, *their_rest) = ours.step(actions), plain_loop.step(actions)
        assert data_equivalence([dict(seen), *rest], [dict(their_seen), *their_rest], exact=True)
        assert data_equivalence(ours.reset_infos, plain_loop.reset_infos, exact=True)


@pytest.mark.parametrize("steps", range(6))
@pytest.mark.parametrize("kind", ["aged", "queue"])
def test_environments_that_are_asked_for_have_kept_up(kind, steps):
    env_id, fields = BUILT_IN[kind]
    ours, plain_loop = (gym.make_vec(env_id, 2, mode, **fields) for mode in (None, "sync"))
    actions = random_actions(steps + 4, 2)
    for envs in (ours, plain_loop):
        envs.reset(seed=3)
        for some in actions[:steps]:
            envs.step(some)
    copied = copy.deepcopy(ours)
    kept, theirs = ours.envs[1], plain_loop.envs[1].unwrapped
    partly = [
        envs.reset(options={"reset_mask": np.array([True, False])})
        for envs in (ours, plain_loop, copied)
    ]
    assert all(data_equivalence(each, partly[1], exact=True) for each in partly)
    for some in actions[steps:]:
        assert kept.instance == theirs.instance
        assert (kept.outcome and kept.outcome.power) == (theirs.outcome and theirs.outcome.power)
        expected = plain_loop.step(some)
        assert all(
            data_equivalence(envs.step(some), expected, exact=True) for envs in (ours, copied)
        )


def test_a_copy_of_a_batch_goes_its_own_way():
    ours = gym.make_vec(V1, 2, **AGED)
    ours.reset(seed=0)
    copied = copy.deepcopy(ours)
    for actions in random_actions(5, 2):
        assert data_equivalence(copied.step(actions), ours.step(actions), exact=True)
    assert copied.why_slow is None


def test_a_batch_refuses_what_an_environment_refuses():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make_vec(V1, 2, **AGED).step(random_actions(1, 2)[0])
    with pytest.raises(InputError, match="above 200 dB"):
        gym.make_vec(V1, 2, **AGED, antenna_gain_db=100.0, noise_dbm_per_hz=-270.0).reset(seed=0)


def test_a_borrowed_vector_entry_point_is_refused():
    borrowed = dataclasses.replace(gym.spec(V1), entry_point=Charged)
    with pytest.raises(InputError, match="its own entry_point"):
        gym.make_vec(borrowed, 2, **SMALL)


def test_copies_keep_their_wrappers():
    (make,) = copies_of(RecordEpisodeStatistics(PartialDeliveryEnv(**SMALL)), 1, None)
    env = make()
    env.reset(seed=0)
    steps = [env.begin_step(action).finish() for (action,) in random_actions(3, 1)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


@pytest.mark.parametrize("name", ["SwitchOff-v0", "Delivery-v0", "Delivery-v1"])
def test_masks_before_a_reset_ask_for_one(name):
    env_id = f"lgsbf_env/{name}"
    for unready in (gym.make(env_id).unwrapped, gym.make_vec(env_id, 2)):
        with pytest.raises(gym.error.ResetNeeded):
            unready.action_masks()


def test_a_bad_action_late_in_a_batch_changes_no_environment():
    spoilt, clean = (gym.make_vec(V1, 30, threads=threads, **SMALL) for threads in (3, 1))
    (actions,) = random_actions(1, 30)
    for envs in (spoilt, clean):
        envs.reset(seed=0)
    before = solves_so_far()
    with pytest.raises(InputError, match="action"):
        spoilt.step(np.where(np.arange(30)[:, None] < 29, actions, 2))
    assert solves_so_far() == before
    assert data_equivalence(spoilt.step(actions), clean.step(actions), exact=True)
