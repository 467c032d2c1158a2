"""A researcher's own wrappers, watts, planner and task."""

import copy
import json
import runpy
import threading
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import FrameStackObservation, TransformObservation, TransformReward
from helpers import ROOT, doubled, plain
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

import agents
from agents.sb3 import SB3Controller, ThreadedVecEnv
from lgsbf_env import Decision, InputError, Instance, Scenario, deliver, solve
from lgsbf_env.environments import TASKS, PartialDeliveryEnv, Task, register_task
from lgsbf_env.network.power_fit import fitted

QUEUE, V1, CHOICES = (f"lgsbf_env/{name}" for name in ("Queue-v0", "Delivery-v1", "Choices-v0"))
SMALL = Scenario.preset("queue", stations=3, users=8, patience=3, intervals=12)
AGED = Scenario.preset("small", csi_correlation=0.7)
BITS = 3 + 3 * 8
class_b = runpy.run_path(ROOT / "examples" / "earth.py")["class_b"]


def rows(controller, scenario=SMALL, episodes=1, **keywords):
    results = agents.evaluate({"mine": controller}, scenario, episodes=episodes, **keywords).results
    assert not results["error"].any(), results["error"][0]
    return results


class Counted(gym.ObservationWrapper):
    observation_space = Box(0, 99, (1,))

    def observation(self, seen):
        return np.float32([seen["user_mask"].sum()])


class AllOrNone(gym.ActionWrapper):
    action_space = Discrete(2)

    def action(self, awake):
        return np.full(BITS, awake, np.int8)


def stacked(env):
    return FrameStackObservation(AllOrNone(Counted(env)), 3, padding_type="zero")


def late(frames):
    return int(frames[0, 0] >= 3)


@pytest.mark.parametrize("arrivals", [0.2, 2])
def test_a_wrapped_policy_is_scored_on_what_it_earns_in_its_environment(arrivals):
    """With a patience of 0 there is no queue to empty at the end."""
    scenario = SMALL.replace(patience=0, wait_w=0, arrivals=arrivals, intervals=30)

    def awake_unless_busy(frames):
        return 1 - late(frames)

    def wrap(env):
        return TransformReward(stacked(env), lambda _: 1e6)

    policy = agents.from_policy(awake_unless_busy, QUEUE, scenario, wrap=wrap)
    scored = rows(policy, scenario).iloc[0]
    env = wrap(gym.make(QUEUE, scenario=scenario))
    frames, _ = env.reset(seed=int(scored["seed"]))
    costs_w = []
    for _ in range(30):
        frames, *_, info = env.step(awake_unless_busy(frames))
        costs_w.append(info["cost_w"])
    assert scored["cost_w"] == pytest.approx(np.mean(costs_w))


def test_a_policy_that_fails_once_forfeits_that_interval_alone():
    calls = []

    def act(seen):
        calls.append(None)
        return np.ones(BITS if len(calls) != 3 else 1, np.int8)

    with pytest.warns(UserWarning, match="failed in"):
        report = agents.evaluate([agents.from_policy(act, QUEUE, SMALL)], SMALL, episodes=1)
    assert len(calls) >= 12 and report.results["outage"][0] <= 1 / 12


def test_a_planner_in_the_benchmark_pays_for_its_solves_and_not_for_its_forks_watts():
    class Planning(gym.Wrapper):
        def step(self, action):
            self.env.unwrapped.fork(seed=0).step(np.ones(BITS, np.int8))
            return self.env.step(action)

    def act(seen):
        return np.full(BITS, seen["user_mask"].sum() > 2, np.int8)

    planned, bare = (rows(agents.from_policy(act, QUEUE, SMALL, wrap=w)) for w in (Planning, None))
    assert planned["cost_w"][0] == bare["cost_w"][0]
    assert planned["solves"][0] >= 0.9 and bare["solves"][0] == 0


@pytest.mark.parametrize("wrap", [7, lambda env: None, lambda env: gym.make("CartPole-v1")])
def test_wrap_must_wrap(wrap):
    with pytest.raises(InputError, match="wrap must"):
        agents.from_policy(late, QUEUE, SMALL, wrap=wrap)


def test_a_wrapped_policy_is_recorded_with_its_memory(tmp_path):
    policy = agents.from_policy(late, QUEUE, SMALL, wrap=stacked)
    (episode,) = agents.record(policy, SMALL, episodes=1, noise=0.3, out=tmp_path)
    counts = [0, 0, *episode.observations["user_mask"].sum(1)]
    assert episode.infos["expert_action"][:-1, 0].tolist() == [n >= 3 for n in counts[:12]]


def test_a_live_model_is_scored_through_all_that_it_holds():
    def negated(env):
        return TransformObservation(env, lambda _: -env.unwrapped.observation(), Box(-9, 9, (34,)))

    scenario = SMALL.replace(patience=0, wait_w=0, intervals=4)
    inner = DummyVecEnv([lambda: negated(gym.make(CHOICES, scenario=scenario))])
    envs = VecFrameStack(VecNormalize(inner), 2)
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)
    envs.venv.training = False
    scored = rows(SB3Controller(model, scenario), scenario).iloc[0]
    envs.seed(int(scored["seed"]))
    seen, done, cost_w = envs.reset(), [False], 0.0
    while not done[0]:
        seen, _, done, (info,) = envs.step(model.predict(seen, deterministic=True)[0])
        cost_w += info["cost_w"] / 4
    assert scored["cost_w"] == pytest.approx(cost_w)
    assert (
        rows(copy.deepcopy(SB3Controller(model, scenario)), scenario)["cost_w"][0] == scored.cost_w
    )


def test_what_cannot_be_copied_is_refused_with_the_way_out():
    class Own(VecEnvWrapper):
        reset = step_wait = None

    locked = TransformReward(gym.make(CHOICES), abs)
    locked.lock = threading.Lock()
    for envs in (Own(ThreadedVecEnv(CHOICES, 1)), locked):
        model = PPO("MlpPolicy", envs)
        with pytest.raises(InputError, match="wrap="):
            SB3Controller(model)
        rows(SB3Controller(model, wrap=lambda env: env), AGED)


def test_a_controller_hears_every_outcome_and_cannot_change_it():
    heard = []

    class Listener:
        def decide(self, instance):
            return Decision.all_on(instance)

        def observe(self, outcome):
            heard.append(outcome.cost_w)
            outcome.admitted.setflags(write=True)
            outcome.admitted[:] = False

    class Older(Listener):
        def observe(self, instance):
            raise AssertionError("this is a helper of its own")

    scored = rows(Listener(), arrivals=0.5)
    assert len(heard) >= 12 and scored["cost_w"][0] == pytest.approx(sum(heard) / 12)
    assert scored.drop(columns="seconds").equals(
        rows(Older(), arrivals=0.5).drop(columns="seconds")
    )


@pytest.mark.parametrize(
    ("env_id", "scenario"),
    [(QUEUE, SMALL), (V1, AGED), (CHOICES, SMALL), (V1, Scenario.preset("daily", stations=3))],
)
def test_a_fork_has_the_same_present_and_its_own_future(env_id, scenario):
    def started():
        env = gym.make(env_id, scenario=scenario).unwrapped
        env.reset(seed=3)
        return env

    def future(env):
        action = np.ones(env.action_space.shape, np.int8) if env.action_space.shape else 0
        return [env.step(action)[1] for _ in range(12)]

    env = started()
    assert env.fork(seed=1).instance == env.instance
    one, same, other = (future(env.fork(seed=seed)) for seed in (1, 1, 2))
    known = future(copy.deepcopy(env))
    assert one == same and one != other and known not in (one, other)
    assert future(env) == known == future(started())


def test_a_class_b_amplifier_in_closed_form():
    """One user at SNR 100 per watt needs 10^0.5 / 100 W."""
    instance = plain([[[10.0]]], [0], power_model=class_b)
    drawn_w = 4 * np.sqrt(10**0.5 / 100)
    for settle in (solve, deliver):
        power = settle(instance, Decision.all_on(instance)).power
        assert power.transmit == pytest.approx(drawn_w, rel=1e-4)
    assert solve(instance, Decision.all_on(instance)).bound_w <= 5.6 + drawn_w


@pytest.mark.parametrize("name", ["Delivery-v0", "Delivery-v1", "Queue-v0"])
def test_every_step_and_batch_charges_the_users_watts(name):
    scenario = SMALL if name == "Queue-v0" else Scenario.preset("small")
    infos = []
    for model in (None, doubled):
        envs = gym.make_vec(f"lgsbf_env/{name}", 2, scenario=scenario, power_model=model)
        envs.reset(seed=0)
        infos.append(envs.step(np.ones(envs.action_space.shape, np.int8))[4])
        assert envs.why_slow is None
    assert infos[1]["power_w"] == pytest.approx(2 * infos[0]["power_w"])


def test_the_fit_of_a_linear_model_is_that_model():
    instance = Scenario.preset("small", power_model=doubled).sample(0)
    fit = fitted(instance)
    for name in ("static_w", "amplifier_slope", "backhaul_j_per_bit"):
        assert getattr(fit, name) == pytest.approx(2 * getattr(instance, name))
    everything = Decision.all_on(instance)
    assert solve(fit, everything).power == pytest.approx(
        solve(instance, everything).power, rel=1e-3
    )


@pytest.mark.parametrize("name", ["greedy", "sweep", "optimal", "lgsbf", "oneshot-v2", "drift"])
def test_controllers_avoid_a_station_that_the_users_watts_make_dear(name):
    def dear(instance, decision, radiated_w, power):
        return power._replace(static=power.static + 500 * bool(decision.active[0]))

    scenario = Scenario.preset("small", users=3, radius_m=100, power_model=dear)
    assert not any(agents.make(name).decide(scenario.sample(seed)).active[0] for seed in range(4))


def test_no_floor_is_claimed_for_watts_that_it_was_not_proven_on():
    assert rows("optimal", "small", power_model=class_b)["floor_w"].isna().all()


@pytest.mark.parametrize("watts", [np.nan, -1.0, None, "5", np.inf])
def test_watts_that_are_no_number_stop_the_run_by_name(watts):
    def broken(instance, decision, radiated_w, power):
        return power._replace(static=watts if not decision.active.all() else power.static)

    with pytest.raises(InputError, match="power_model broken"):
        agents.evaluate(["sweep"], AGED, episodes=2, power_model=broken)


def test_a_power_model_is_named_in_files_and_passed_again(lgsbf, tmp_path):
    flags = "--scenario small --controllers sweep --episodes 1 --out run --power-model"
    assert lgsbf(f"evaluate {flags}", f"{ROOT}/examples/earth.py:class_b")[0] == 0
    stored = json.loads((tmp_path / "run" / "summary.json").read_text())["scenario"]
    with pytest.raises(InputError, match="power_model="):
        Scenario.load(stored)
    instance = Scenario.load(stored, power_model=class_b).sample(0)
    instance.save("case.npz")
    with pytest.raises(InputError, match="power_model="):
        Instance.load("case.npz")


@pytest.fixture
def own_task():
    class Thrifty(PartialDeliveryEnv):
        settlement = PartialDeliveryEnv.settlement._replace(begin=without_station_0)

    def forget():
        del TASKS[task.name], gym.registry[task.id]

    register_task(task := Task("mine/Thrifty-v0", Thrifty))
    yield task
    forget()


def without_station_0(instance, decision, solver):
    decision = Decision(decision.active & (np.arange(instance.stations) > 0), decision.backhaul)
    return PartialDeliveryEnv.settlement.begin(instance, decision, solver)


def test_a_users_task_is_batched_recorded_trained_on_and_scored(own_task, tmp_path):
    ours, loop = (gym.make_vec(own_task.id, 2, mode, scenario=AGED) for mode in (None, "sync"))
    actions = np.ones(ours.action_space.shape, np.int8)
    assert data_equivalence(ours.reset(seed=0), loop.reset(seed=0))
    assert data_equivalence(stepped := ours.step(actions), loop.step(actions))
    assert stepped[4]["active_stations"].tolist() == [2, 2]
    on_task = {"scenario": AGED.replace(intervals=2), "env": own_task.id}
    dataset = agents.record("all-on", episodes=2, out=tmp_path, **on_task)
    assert dataset.storage.metadata["format_version"] == 4
    agents.train("bc", dataset=dataset, epochs=1, validation_episodes=1)
    assert rows("all-on", AGED, 2, env=own_task.id, workers=2)["active_stations"].tolist() == [2, 2]


def test_a_built_in_task_cannot_be_replaced(own_task):
    with pytest.raises(InputError, match="built in"):
        register_task(replace(own_task, name="Queue"))
