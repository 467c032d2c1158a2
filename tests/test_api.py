"""Evaluating, recording and training from Python."""

import os
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from helpers import rows_of

import agents
from lgsbf_env import Decision, InputError, Scenario, solve
from lgsbf_env._internal import TASKS

BRIEF = {"steps": 32, "validation_episodes": 1}
AGED = Scenario.preset("small", csi_correlation=0.7, intervals=2)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "root"))


class Tiring:
    """It gives up after its first decision."""

    tired = False

    def decide(self, instance):
        awake = np.full(instance.stations, not self.tired)
        self.tired = True
        return Decision(awake, ~instance.cached)


def test_objects_classes_and_names_are_scored_as_the_command_does(lgsbf):
    controllers = {"object": Tiring(), "<b>class": Tiring, "expert": "lgsbf"}
    report = agents.evaluate(controllers, "small", episodes=3, users=5)
    assert not os.listdir()
    lgsbf("evaluate --scenario small --set users=5 --episodes 3 --controllers all-on --out run")
    all_on = [float(row["power_w"]) for row in rows_of("run/results.csv")]
    watts = report.results.pivot(index="episode", columns="controller", values="power_w")
    assert watts["object"].tolist() == watts["<b>class"].tolist() == pytest.approx(all_on)
    above = 100 * (np.mean(all_on) / watts["expert"].mean() - 1)
    assert report.summary.loc["object", "vs_lgsbf_percent"] == pytest.approx(above)
    assert f"{np.mean(all_on):.2f}" in repr(report)
    assert "&lt;b&gt;class" in report._repr_html_()
    assert report.chart("split")._repr_png_().startswith(b"\x89PNG")


def test_live_instances_are_scored():
    instance = Scenario.preset("small").sample(3)
    report = agents.evaluate("all-on", instances=[instance])
    expected = solve(instance, Decision.all_on(instance)).power.total
    assert report.results["power_w"].tolist() == pytest.approx([expected])
    assert "1 saved instance\n" in repr(report)


def test_a_stored_result_is_never_taken_for_another_objects():
    mine = Tiring()
    for _ in range(2):
        agents.evaluate({"mine": mine}, "small", episodes=1, out="run")
    mine.weights = [1.0]
    with pytest.raises(InputError, match=r"different controllers; choose another out="):
        agents.evaluate({"mine": mine}, "small", episodes=1, out="run")


def test_a_run_that_began_with_the_first_defaults_resumes(lgsbf):
    line = "evaluate --scenario small --episodes 1 --out run"
    lgsbf(f"{line} --controllers all-on lgsbf lgsbf-keep-cached pretrained")
    assert "already" in lgsbf(line)[1]
    assert "pretrained-v2" in lgsbf(f"{line} --overwrite")[1]


def test_a_failing_controller_draws_a_warning():
    failing = agents.from_policy(lambda _: 1 / 0, "Delivery", "small")
    with pytest.warns(UserWarning, match="failed in"):
        agents.evaluate(failing, "small", episodes=1)


SCRIPT = """
import numpy as np, agents
from lgsbf_env import Decision
print("started")

class Mine:
    def decide(self, instance):
        return Decision(np.ones(3), np.random.random(instance.cached.shape) < 0.8)

def flat(rng, user_xy, station_xy, antennas):
    shape = len(user_xy), len(station_xy), antennas
    return 1e-5 * rng.normal(size=shape), np.full(shape[:2], 1e-10)

one, two = (
    agents.evaluate([Mine()], "small", episodes=4, workers=count, channel_model=flat).results
    for count in (1, 2)
)
print(one["power_w"].tolist() == two["power_w"].tolist())
"""


def test_workers_take_what_a_script_defines_and_do_not_run_it_again():
    Path("script.py").write_text(SCRIPT)
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "started\nTrue\n"


@pytest.mark.filterwarnings("ignore:.*cannot be copied")
def test_workers_say_why_they_cannot_take_a_controller():
    locked = Tiring()
    locked.lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent to workers.*lock"):
        agents.evaluate([locked], "small", episodes=2, workers=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: agents.evaluate([lambda seen: 0]), "from_policy"),
        (lambda: agents.evaluate([]), "is empty"),
        (lambda: agents.evaluate("lgsbf", suite="aged", users=3), "suite= fixes"),
        (lambda: agents.evaluate("lgsbf", episode=3), "episode"),
        (lambda: agents.record(noise=2), "noise"),
        (lambda: agents.train(step=3), "did you mean 'steps'"),
        (lambda: agents.train(steps=3.5), "steps must be"),
        (lambda: agents.train(init=Tiring()), "init must be"),
        (lambda: agents.from_policy(3, "Delivery"), "act must be"),
        (lambda: agents.from_policy(len, "CartPole-v1"), "unknown env"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


OF_WHOLE_DECISIONS = {name: task for name, task in TASKS.items() if name != "Sleep"}


@pytest.mark.parametrize("task", OF_WHOLE_DECISIONS.values(), ids=OF_WHOLE_DECISIONS)
def test_a_policy_that_replays_a_recording_decides_as_its_expert(task):
    dataset = agents.record("sweep", "small", env=task.id, episodes=1)
    actions = iter(dataset[0].actions)
    replaying = agents.from_policy(lambda _: next(actions), task.id, "small")
    env = gym.make(task.id, scenario="small").unwrapped
    env.reset(seed=0)
    ours, theirs = (c.decide(env.instance) for c in (replaying, agents.make("sweep")))
    assert not theirs.backhaul.all()
    assert (ours.active == theirs.active).all()
    assert (ours.backhaul & ~env.instance.cached == theirs.backhaul).all()


@pytest.mark.parametrize("task", OF_WHOLE_DECISIONS.values(), ids=OF_WHOLE_DECISIONS)
def test_a_noisy_recording_keeps_the_experts_answers_and_scores_between_the_references(task):
    clean, noisy = (
        agents.record("lgsbf", "small", env=task.id, episodes=6, noise=noise) for noise in (0, 0.4)
    )
    assert clean.id != noisy.id
    for ours, theirs in zip(noisy, clean, strict=True):
        assert (ours.infos["expert_action"][0] == theirs.actions[0]).all()
    assert any((each.infos["expert_action"][:-1] != each.actions).any() for each in noisy)
    returns = [np.mean([each.rewards.sum() for each in data]) for data in (clean, noisy)]
    for dataset in (clean, noisy):
        best, worse = minari.get_normalized_score(dataset, np.array(returns))
        assert worse < best == pytest.approx(1)


def test_a_selection_is_cloned_and_the_stored_controller_returned():
    dataset = agents.record("sweep", "small", episodes=4, out="data")
    part = dataset.filter_episodes(lambda episode: episode.id > 1)
    clone = agents.train("bc", dataset=part, epochs=1, validation_episodes=1, out="run")
    stored = agents.make("run").checkpoint.weights
    assert all((stored[name] == array).all() for name, array in clone.checkpoint.weights.items())
    with pytest.raises(InputError, match="different selection"):
        agents.train("bc", dataset=dataset, epochs=1, validation_episodes=1, out="run")


def test_two_experts_of_one_name_share_a_root():
    for folder in ("one", "two"):
        agents.train(scenario="small", out=folder, **BRIEF)
    ids = [agents.record(f"{f}/best", "small", episodes=1).id for f in ("one", "two", "one")]
    assert ids[0] == ids[2] != ids[1]
    assert set(minari.list_local_datasets()) == set(ids)


def test_a_saved_id_never_breaks_the_root():
    dataset = agents.record("all-on", "small", episodes=1)
    for wrong in ("my data-v0", "data/x-v0", f"{dataset.id}/x-v0", "../x-v0", "a/x-v0", ""):
        with pytest.raises(InputError, match="cannot list"):
            agents.save_dataset(dataset, wrong)
    ids = {agents.save_dataset(dataset, name).id for name in ("train", "mine/test-v2")}
    assert ids == {"train-v0", "mine/test-v2"} == minari.list_local_datasets().keys() - {dataset.id}


@pytest.mark.parametrize(
    ("name", "method"),
    [("oneshot", "ppo"), ("oneshot", "dagger"), ("oneshot", "probe"), ("pretrained", "ppo")],
)
def test_training_that_changes_no_weight_changes_no_decision(name, method):
    brief = {"episodes": 1, "epochs": 0, "validation_episodes": 1} if method == "dagger" else BRIEF
    scenario = AGED if name == "oneshot" else "small"
    before = agents.make(name)
    after = agents.train(method, scenario, init=before, learning_rate=0, **brief)
    assert not os.listdir()
    for seed in range(4):
        instance = Scenario.preset("aged").sample(seed)
        assert after.decide(instance) == before.decide(instance)


def test_a_longer_run_keeps_its_scenario_and_the_environments_defaults():
    agents.train(scenario=AGED, out="first", **BRIEF)
    settings = agents.train(init="first", **BRIEF).checkpoint.notes["settings"]
    assert Scenario.load(settings["scenario"]) == AGED
    assert settings["validate_every"] == TASKS["Delivery-v1"].training["validate_every"]


def test_a_channel_model_that_is_passed_again_completes_an_inherited_scenario():
    def flat(rng, user_xy, station_xy, antennas):
        shape = len(user_xy), len(station_xy), antennas
        return 1e-5 * rng.normal(size=shape), np.full(shape[:2], 1e-10)

    dataset = agents.record("all-on", AGED, episodes=1, channel_model=flat)
    cloning = {"dataset": dataset, "epochs": 1, "validation_episodes": 1}
    with pytest.raises(InputError, match="pass the function as channel_model="):
        agents.train("bc", **cloning)
    clone = agents.train("bc", channel_model=flat, **cloning)
    tuned = agents.train(init=clone, channel_model=flat, **BRIEF)
    stored = tuned.checkpoint.notes["settings"]["scenario"]
    assert Scenario.load(stored, channel_model=flat) == AGED.replace(channel_model=flat)


def test_workers_take_a_live_model():
    from stable_baselines3 import PPO

    from agents.sb3 import SB3Controller, ThreadedVecEnv

    envs = ThreadedVecEnv("lgsbf_env/Choices-v0", 2, scenario="small")
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=16, seed=0).learn(16)
    acting = agents.from_policy(lambda seen: model.predict(seen, deterministic=True)[0], "Choices")
    controllers = {"function": acting, "adapter": SB3Controller(model)}
    results = agents.evaluate(controllers, AGED, episodes=3, intervals=16, workers=2).results
    assert results["cost_w"][::2].tolist() == results["cost_w"][1::2].tolist()


def test_probes_meet_the_busy_hours():
    def weights(curve):
        day = AGED.replace(intervals=4, interval_s=21_600, load_curve=curve)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*load curve")
            trained = agents.train("probe", day, steps=16, batch_size=8, validation_episodes=1)
        return trained.checkpoint.weights["body.embed.0.weight"]

    assert (weights([0.2] * 4) != weights([0.2, 1, 1, 1])).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda day: agents.train(scenario=day, **BRIEF), "only midnight"),
        (lambda day: agents.record("all-on", day, episodes=1), "only midnight"),
        (lambda day: agents.train(scenario=day, env="Delivery", **BRIEF), "first 12 hours"),
        (lambda day: agents.evaluate("all-on", day, episodes=1, intervals=3), "first 18 hours"),
    ],
)
def test_unseen_hours_draw_a_warning(call, message):
    day = Scenario.preset("small", intervals=4, interval_s=21_600, load_curve=[0.5, 1])
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        call(day)
    assert any(message in str(warning.message) for warning in caught)


def test_oneshot_decides_without_torch():
    code = (
        "import sys, agents, lgsbf_env\n"
        "agents.make('oneshot').decide(lgsbf_env.Scenario.preset('aged').sample())\n"
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_hysteresis_keeps_its_margin():
    for seed in range(4):
        instance = Scenario(users=8, cache_size=0, wake_j=1e6).sample(seed)
        harder = instance.replace(sinr_db=instance.sinr_db + 6)
        decision = agents.make("hysteresis", margin_db=6).decide(instance)
        assert decision.active.all()
        assert solve(harder, decision).served == solve(harder, Decision.all_on(harder)).served
