import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import rows_of
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import agents
from agents.learning import checkpoint
from agents.learning.architecture import Architecture
from agents.learning.families import SHIPPED
from agents.learning.graph.inference import GraphInference
from agents.learning.graph.network import MoveNetwork
from agents.learning.tracker import Tracker
from agents.sb3 import DeliveryPolicy, SB3Controller, SwitchOffPolicy
from lgsbf_env import InputError, Scenario, solve
from lgsbf_env.beamforming.metering import solves_so_far
from lgsbf_env.observation import Sizes, observe_network, observe_solution
from lgsbf_env.toolkit import Descent, split

QUICK = "train --scenario small --validation-episodes 8"
PPO_RUN = "--steps 512 --envs 4"


def weights_of(folder):
    return json.loads(Path(folder, "checkpoint.json").read_text())["sha256"]


def mean_power(name, scenario, episodes=20):
    controller, instances = agents.make(name), map(scenario.sample, range(10**9, 10**9 + episodes))
    return np.mean(
        [solve(instance, controller.decide(instance)).power.total for instance in instances]
    )


def test_the_graph_network_is_indifferent_to_order():
    network, rng = MoveNetwork.of(checkpoint.load(SHIPPED["pretrained"])), np.random.default_rng(0)
    instance = Scenario().sample(0)
    users, stations, files = rng.permutation(15), rng.permutation(7), rng.permutation(100)
    reordered = instance.replace(
        channels=instance.channels[users][:, stations],
        requests=files[instance.requests[users]],
        cache=instance.cache[np.argsort(files)][:, stations],
        static_w=instance.static_w[stations],
    )
    before, after = (
        split(GraphInference(network, i).moves(Descent.start(i))[0], 7)
        for i in (instance, reordered)
    )
    groups = np.argsort(files[instance.group_file])
    assert np.ptp(before[0]) > 1
    assert after[0] == pytest.approx(before[0][stations], abs=0.02)
    assert after[1] == pytest.approx(before[1][stations][:, groups], abs=0.02)


def test_padding_and_batching_change_no_logit():
    network, sizes = MoveNetwork.of(checkpoint.load(SHIPPED["pretrained"])), Sizes(20, 7, 2, 20)
    states = [Descent.start(Scenario(users=users).sample(0)) for users in (4, 15)]
    seen = [
        observe_network(state.instance, sizes) | observe_solution(state, sizes) for state in states
    ]
    logits = network({key: torch.from_numpy(np.stack([s[key] for s in seen])) for key in seen[0]})[
        0
    ]
    alone, stop = GraphInference(network, states[0].instance).moves(states[0])
    legal = logits[0].detach().numpy()[seen[0]["action_mask"] > 0]
    assert legal == pytest.approx([*alone[np.isfinite(alone)], stop], abs=1e-3)


@pytest.mark.slow
def test_pretrained_is_small_frugal_and_beats_the_expert_through_learning():
    assert sum(file.stat().st_size for file in SHIPPED["pretrained"].iterdir()) < 2e6
    learned, expert, untrained = (
        mean_power(name, Scenario())
        for name in ("pretrained", "lgsbf", "pretrained,untrained=true")
    )
    assert learned < 0.96 * expert < untrained
    instance, before = Scenario().sample(0), solves_so_far()
    agents.make("pretrained").decide(instance)
    assert solves_so_far() - before <= 41


@pytest.mark.parametrize("flags", ["", "--policy mlp", "--env Delivery", "--init pretrained"])
def test_ppo_leaves_a_checkpoint_logs_and_a_curve(lgsbf, flags):
    assert lgsbf(f"{QUICK} {PPO_RUN} --out run {flags}")[0] == 0
    assert list(Path("run/tensorboard").glob("events.*"))
    assert Path("run/learning-curve.png").stat().st_size > 5000
    assert lgsbf("evaluate --scenario small --episodes 3 --controllers run/best run")[0] == 0
    assert {file.suffix for file in Path("run/best").iterdir()} == {".json", ".safetensors"}


def test_ppo_learns(lgsbf):
    lgsbf(f"{QUICK} --steps 6144 --validate-every 2048 --out run")
    small, curve = Scenario.preset("small"), rows_of("run/learning-curve.csv")
    assert mean_power("run", small, 40) < 0.92 * mean_power("random", small, 40)
    best = checkpoint.load(Path("run")).notes["validation"]["power_w"]
    assert best == min(float(point["power_w"]) for point in curve)


def bits_unlike_lgsbf(name):
    count, controllers = 0, (agents.make(name), agents.make("lgsbf"))
    for instance in map(Scenario.preset("small").sample, range(1000, 1040)):
        ours, theirs = (controller.decide(instance) for controller in controllers)
        count += (ours.active != theirs.active).sum() + (ours.backhaul != theirs.backhaul).sum()
    return count


@pytest.mark.parametrize("env", ["SwitchOff", "Delivery"])
@pytest.mark.slow
def test_cloning_learns_and_ppo_starts_from_it(lgsbf, env):
    lgsbf(f"dataset --scenario small --set intervals=4 --env {env} --episodes 60 --out data")
    assert (
        lgsbf(
            "train --method bc --dataset data --epochs 25 --batch-size 32"
            " --learning-rate 0.003 --validation-episodes 20 --caution 4 --out clone"
        )[0]
        == 0
    )
    assert bits_unlike_lgsbf("clone/last") < 0.6 * bits_unlike_lgsbf("clone/last,untrained=true")
    lgsbf(f"{QUICK} {PPO_RUN} --init clone --learning-rate 0 --out tuned")
    assert weights_of("tuned/best") == weights_of("clone/best")
    assert (
        "not for"
        in lgsbf(
            "train --init clone --env", {"SwitchOff": "Delivery", "Delivery": "SwitchOff"}[env]
        )[2]
    )


@pytest.mark.parametrize(
    "flags",
    [
        "--steps 2048 --validate-every 1024 --envs 4 --width 8",
        "--set csi_correlation=0.7 --steps 1024 --validate-every 512 --envs 16 --width 8",
        "--method dagger --expert greedy --episodes 12 --rounds 2 --epochs 1 --search",
        "--method dagger --env Delivery --set wake_j=9000 intervals=3 --episodes 6 --rounds 2",
    ],
)
def test_a_resumed_run_on_two_workers_equals_an_unbroken_one(lgsbf, monkeypatch, flags):
    assert lgsbf(f"{QUICK} {flags} --out whole")[0] == 0
    end_stage = Tracker.end_stage

    def dies_in_the_second(tracker, *arguments):
        if tracker.stages_done == 1:
            raise OSError("killed")
        return end_stage(tracker, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Tracker, "end_stage", dies_in_the_second)
        assert lgsbf(f"{QUICK} {flags} --out broken")[0] == 1
    assert lgsbf(f"{QUICK} {flags} --out broken --workers 2")[0] == 0
    assert weights_of("broken/last") == weights_of("whole/last")
    assert rows_of("broken/learning-curve.csv") == rows_of("whole/learning-curve.csv")


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda weights, _: weights.write_bytes(weights.read_bytes()[:-9]), "truncated"),
        (lambda weights, _: weights.unlink(), "no such file"),
        (lambda _, about: about.write_text(about.read_text()[:99]), "truncated"),
        (lambda _, about: edit(about, '"width": 64', '"width": 48'), "do not fit the architecture"),
        (lambda _, about: edit(about, '"architecture"', '"other"'), "incomplete"),
        (lambda _, about: edit(about, '"format_version": 1', '"format_version": 7'), "upgrade"),
    ],
)
def test_a_damaged_checkpoint_is_explained(tmp_path, damage, message):
    folder = shutil.copytree(SHIPPED["pretrained"], tmp_path / "copy")
    damage(*folder.glob("*.safetensors"), folder / "checkpoint.json")
    with pytest.raises(InputError, match=message):
        agents.make(folder)


def test_a_pickle_is_refused(tmp_path):
    (tmp_path / "model.zip").write_bytes(b"PK")
    with pytest.raises(InputError, match="never loaded"):
        agents.make(tmp_path / "model.zip")


def test_an_mlp_refuses_a_network_that_does_not_fit(tmp_path):
    network = MoveNetwork(Architecture("SwitchOff", "mlp", 8, 1, Sizes(6, 3, 2, 6)))
    saved = checkpoint.Checkpoint(network.architecture, network.weights(), {}, {})
    checkpoint.save(tmp_path, saved)
    with pytest.raises(InputError, match="a graph policy takes any size"):
        agents.make(tmp_path).decide(Scenario().sample(0))


@pytest.mark.parametrize(
    ("algorithm", "policy", "name", "flat"),
    [
        (MaskablePPO, "MultiInputPolicy", "SwitchOff", False),
        (MaskablePPO, SwitchOffPolicy, "SwitchOff", False),
        (PPO, "MlpPolicy", "SwitchOff", True),
        (PPO, "MlpPolicy", "Delivery", True),
        (PPO, DeliveryPolicy, "Delivery", False),
        (MaskablePPO, "MultiInputPolicy", "Delivery", False),
    ],
)
def test_the_adapter_decides_as_the_model_plays(tmp_path, algorithm, policy, name, flat):
    env = gym.make(f"lgsbf_env/{name}-v0", scenario="small")
    env = gym.wrappers.FlattenObservation(env) if flat else env
    algorithm(policy, env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32).save(
        tmp_path / "m"
    )
    model, instance = algorithm.load(tmp_path / "m"), Scenario.preset("small").sample(5)
    (observation, _), done = env.reset(options={"instance": instance}), False
    while not done:
        masks = {"action_masks": env.unwrapped.action_masks()} if algorithm is MaskablePPO else {}
        observation, _, *ends, _ = env.step(
            model.predict(observation, deterministic=True, **masks)[0]
        )
        done = any(ends)
    played = env.unwrapped.decision if name == "SwitchOff" else env.unwrapped.outcome.decision
    assert SB3Controller(model, "small").decide(instance) == played


def test_the_adapter_makes_only_the_solves_of_its_own_play():
    env = gym.make("lgsbf_env/SwitchOff-v0", scenario="tight-backhaul").unwrapped
    model = SimpleNamespace(
        action_space=env.action_space,
        observation_space=env.observation_space,
        predict=lambda observation, deterministic: (env.stop_action, None),
    )
    instance = env.scenario.sample(0)
    counts = [solves_so_far()]
    Descent.start(instance).finish()
    counts.append(solves_so_far())
    SB3Controller(model, "tight-backhaul").decide(instance)
    assert solves_so_far() - counts[1] == counts[1] - counts[0] > 1
