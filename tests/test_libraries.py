"""What other libraries assume of an environment, a policy and a dataset."""

import json
import multiprocessing
import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from helpers import ROOT, gaussian, lessons_of
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
from agents.sb3 import DeliveryPolicy, SB3Controller, SwitchOffPolicy, ThreadedVecEnv
from lgsbf_env import InputError, Scenario

IDS = ["lgsbf_env/SwitchOff-v0", "lgsbf_env/Delivery-v0", "lgsbf_env/Delivery-v1"]
SMALL = {"scenario": "small", "intervals": 3}
every_id = pytest.mark.parametrize("env_id", IDS)


def graph_model(env_id, envs, **options):
    stepwise = "SwitchOff" in env_id
    kind, policy = (MaskablePPO, SwitchOffPolicy) if stepwise else (PPO, DeliveryPolicy)
    return kind(policy, envs, n_steps=4, batch_size=8, n_epochs=1, seed=0, **options)


@every_id
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_a_type_error_in_pythons_wording(env_id, make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'from_pixels'") as caught:
        make(env_id, from_pixels=False)
    assert isinstance(caught.value, InputError)


@every_id
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("limit", [{}, {"max_episode_steps": 2}])
def test_a_batch_gives_what_gymnasiums_own_gives(env_id, mode, limit):
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, threads=2, **SMALL, **limit)
    theirs = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **SMALL, **limit)
    assert ours.metadata["autoreset_mode"] == mode
    assert data_equivalence(ours.reset(seed=1), theirs.reset(seed=1))
    ours.action_space.seed(0)
    ends = 0
    for _ in range(20):
        actions = ours.action_space.sample()
        step = ours.step(actions)
        np.testing.assert_equal(_comparable(step), _comparable(theirs.step(actions)))
        ended = step[2] | step[3]
        ends += ended.sum()
        if mode == AutoresetMode.DISABLED and ended.any():
            again = [envs.reset(options={"reset_mask": ended})[0] for envs in (ours, theirs)]
            assert data_equivalence(*again)
    assert ends > 0


def _comparable(step):
    *signals, info = step
    return signals, info | {"final_obs": list(info.get("final_obs", []))}


@every_id
def test_the_vec_env_honours_a_time_limit(env_id):
    envs = ThreadedVecEnv(env_id, 2, scenario="small", max_episode_steps=2)
    envs.reset()
    actions = np.zeros((2, *envs.action_space.shape), int)
    assert not envs.step(actions)[2].any()
    _, _, done, infos = envs.step(actions)
    assert done.all() and all(info["TimeLimit.truncated"] for info in infos)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_batch_still_steps_after_a_fork():
    envs = gym.make_vec(IDS[2], 4, threads=2, scenario="small")
    envs.reset(seed=0)
    actions = np.ones(envs.action_space.shape, np.int8)
    envs.step(actions)
    context = multiprocessing.get_context("fork")
    rewards = context.Queue()
    child = context.Process(target=lambda: rewards.put(envs.step(actions)[1]), daemon=True)
    child.start()
    assert rewards.get(timeout=120).tolist() == envs.step(actions)[1].tolist()


@every_id
def test_a_spec_with_paths_and_arrays_is_serialisable(env_id):
    env = gym.make(env_id, scenario=ROOT / "examples" / "town.toml", users=np.int64(5))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario


@every_id
def test_vec_normalize_trains_or_is_refused_but_never_gives_nan(env_id):
    def learn(norm_obs):
        envs = VecNormalize(ThreadedVecEnv(env_id, 2, **SMALL), norm_obs=norm_obs)
        return graph_model(env_id, envs).learn(16)

    assert all(weight.isfinite().all() for weight in learn(False).policy.parameters())
    with pytest.raises(InputError, match="norm_obs=False"):
        learn(True)


@every_id
def test_a_policy_follows_its_device(env_id):
    envs = ThreadedVecEnv(env_id, 2, **SMALL)
    policy = graph_model(env_id, envs).policy.to("meta")
    seen = {key: torch.from_numpy(array).to("meta") for key, array in envs.reset().items()}
    for output in (policy.features_extractor(seen), policy.predict_values(seen)):
        assert output.is_meta and len(output) == 2
    if env_id == IDS[2]:  # the other two draw through Stable-Baselines3's own distributions
        assert all(output.is_meta for output in policy(seen))


@pytest.mark.parametrize("sequential", [False, True])
def test_the_planners_distribution_is_how_it_acts(sequential):
    envs = ThreadedVecEnv(IDS[2], 16, **SMALL)
    policy, observation = graph_model(IDS[2], envs).policy, envs.reset()
    policy.network.sequential = sequential
    policy.network.body["station_head"][1][2].bias.data[0] = -1  # so that some stations sleep
    seen = policy.obs_to_tensor(observation)[0]
    chances = policy.get_distribution(seen)
    assert (chances.mode().numpy() == policy.predict(observation, deterministic=True)[0]).all()
    actions, _, acted = policy(seen)
    assert not actions[:, :3].all()
    assert chances.log_prob(actions).tolist() == pytest.approx(acted.tolist(), abs=1e-4)


@pytest.mark.parametrize("name", ["net_arch", "activation_fn", "share_features_extractor"])
def test_a_keyword_without_effect_is_named(name):
    value = {"net_arch": [8], "activation_fn": torch.nn.ELU}.get(name, False)
    with pytest.warns(UserWarning, match=f"no effect on SwitchOffPolicy: {name}"):
        graph_model(IDS[0], ThreadedVecEnv(IDS[0], 2, **SMALL), policy_kwargs={name: value})


def test_a_models_normaliser_is_used_or_missed_aloud(tmp_path):
    envs = VecNormalize(ThreadedVecEnv(IDS[2], 2, **SMALL))
    model = PPO("MultiInputPolicy", envs, n_steps=8, batch_size=16, seed=0).learn(16)
    assert SB3Controller(model, "small").normaliser is envs
    model.save(tmp_path / "model")
    with pytest.warns(UserWarning, match="VecNormalize"):
        SB3Controller(PPO.load(tmp_path / "model"), "small")


def test_a_device_that_is_not_there_is_named(lgsbf):
    code, _, err = lgsbf("train --scenario small --steps 64 --device abacus")
    assert code == 2 and "abacus" in err


@every_id
def test_a_recurrent_policy_decides_as_it_does_in_its_environment(env_id):
    env = gym.make(env_id, **SMALL)
    model = RecurrentPPO("MultiInputLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8})
    model.policy.action_net.bias.data[-1] = -9  # SwitchOff's stop
    given, predict = [], model.predict

    def spying(observation, state=None, episode_start=None, deterministic=False):
        given.append((state, bool(episode_start[0])))
        return predict(observation, state, episode_start, deterministic)

    model.predict = spying
    controller, scenario = SB3Controller(model, "small"), Scenario.preset("small")
    controller.decide(scenario.sample(0))
    if "Delivery" in env_id:
        controller.decide(scenario.sample(1))
    assert given[0] == (None, True)
    assert len(given) > 1 and all(state is not None and not first for state, first in given[1:])
    controller.begin_episode()
    given.clear()
    controller.decide(scenario.sample(0))
    assert given[0] == (None, True)


@pytest.mark.parametrize("env", ["SwitchOff", "Delivery", "Delivery-v1"])
def test_combined_split_and_filtered_datasets_can_be_cloned(env, lgsbf, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("data").resolve()))
    for seed in (0, 1):
        line = f"dataset --scenario small --env {env} --episodes 2 --seed {seed} --out data"
        assert lgsbf(line)[0] == 0
    folders = sorted(path.parent.parent for path in Path("data").glob("*/data/metadata.json"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Minari's advice on metadata
        whole = minari.combine_datasets([minari.load_dataset(f.name) for f in folders], "both-v0")
    agents.save_dataset(minari.split_dataset(whole, [3, 1], seed=0)[0], "most-v0")
    last = agents.save_dataset(whole.filter_episodes(lambda e: e.id == 3), "last-v0")
    assert last[0].rewards.tolist() == whole[3].rewards.tolist()

    assert lessons_of("data/both-v0") == sum(map(lessons_of, folders))
    assert 0 < lessons_of("data/last-v0") < lessons_of("data/both-v0")
    assert lessons_of(whole.filter_episodes(lambda e: e.id == 3)) == lessons_of("data/last-v0")
    line = "train --method bc --dataset data/most-v0 --epochs 1 --validation-episodes 1"
    assert lgsbf(line)[0] == 0
    with pytest.raises(InputError, match="already exists"):
        agents.save_dataset(last, "most-v0")


def test_a_moved_dataset_recovers_its_environment(lgsbf, monkeypatch):
    np.save("h.npy", 1e-5 * gaussian(np.random.default_rng(0), 40, 3, 2))
    assert lgsbf("dataset --channels h.npy --set users=3 --episodes 1 --out here")[0] == 0
    Path("h.npy").unlink()
    shutil.move("here", "there")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "there")
    (metadata,) = Path("there").glob("*/data/metadata.json")
    dataset = minari.load_dataset(json.loads(metadata.read_text())["dataset_id"])
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=next(iter(dataset.storage.get_episode_metadata([0])))["seed"])
    assert [env.step(action)[1] for action in episode.actions] == list(episode.rewards)


def test_delivery_without_a_version_is_v0_for_good():
    with pytest.warns(UserWarning, match="Delivery-v0"):
        assert gym.make("lgsbf_env/Delivery").spec.version == 0
    assert gym.make("lgsbf_env/Delivery-v1").spec.version == 1
