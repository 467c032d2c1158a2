"""What other libraries, and users' plug-ins, may rely on."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecFrameStack

import agents
from agents.sb3 import PerStation, SB3Controller, ThreadedVecEnv
from lgsbf_env import InputError, Scenario

SLEEP = "lgsbf_env/Sleep-v0"
SMALL = Scenario.preset("sleep", stations=3, users=16, intervals=20)


def stations(count):
    return PerStation(ThreadedVecEnv(SLEEP, count, threads=1, scenario=SMALL))


def test_a_power_model_always_gets_the_watts_of_waking():
    def dear_waking(instance, decision, radiated_w, power):
        return power._replace(wake=2 * power.wake)

    plain, dear = (
        agents.evaluate(["timer"], SMALL, episodes=1, power_model=model).results.iloc[0]
        for model in (None, dear_waking)
    )
    assert dear["wake_w"] == pytest.approx(2 * plain["wake_w"]) and plain["wake_w"] > 0
    assert dear["power_w"] == pytest.approx(plain["power_w"] + plain["wake_w"])


def test_each_station_answers_as_an_environment():
    envs = stations(2)
    assert envs.seed(4) == [4, 4, 4, 5, 5, 5]
    envs.reset()
    assert [info["depth"].tolist() for info in envs.reset_infos] == [[0, 0, 0]] * 6
    envs.set_attr("mark", "first", indices=[0])
    envs.set_attr("mark", "second", indices=4)
    assert envs.get_attr("mark") == ["first"] * 3 + ["second"] * 3
    assert envs.get_attr("mark", [5, 0, -1]) == ["second", "first", "second"]
    assert envs.env_is_wrapped(Monitor) == [False] * 6
    assert np.shape(envs.env_method("action_masks")) == (6, envs.action_space.n)
    infos = envs.step(np.zeros(6, int))[3]
    assert len(set(map(id, infos))) == 6
    with pytest.raises(InputError, match="same options"):
        envs.set_options([{"instance": None}, *[{}] * 5])


@pytest.mark.parametrize("outside", [True, False])
def test_stations_are_scored_through_a_frame_stack_as_they_were_trained(outside):
    def stacked():
        networks = ThreadedVecEnv(SLEEP, 1, threads=1, scenario=SMALL)
        if outside:
            return VecFrameStack(PerStation(networks), 3)
        return PerStation(VecFrameStack(networks, 3))

    model = PPO("MlpPolicy", stacked(), n_steps=8, batch_size=24, seed=0)
    report = agents.evaluate({"mine": SB3Controller(model)}, SMALL, episodes=1, trace=True)
    envs = stacked()
    envs.seed(int(report.results["seed"][0]))
    seen, costs_w = envs.reset(), []
    for _ in range(20):
        seen, _, _, infos = envs.step(model.predict(seen, deterministic=True)[0])
        costs_w.append(infos[0]["cost_w"])
    assert report.intervals["cost_w"][:20].tolist() == pytest.approx(costs_w)


@pytest.mark.filterwarnings("error::UserWarning", "ignore:the cheapest controller")
def test_a_policy_for_sleep_needs_no_scenario():
    mine = agents.from_policy(lambda seen: np.full(len(seen), 2), "Sleep-v0")
    scored = agents.evaluate(
        {"mine": mine}, "sleep", users=99, arrivals=9, intervals=15, episodes=1
    )
    assert (scored.results["error"][0], scored.results["dropped"][0]) == ("", 1)


@pytest.mark.parametrize(
    "make", [gym.make, gym.make_vec, lambda name, **more: ThreadedVecEnv(name, 1, **more)]
)
def test_a_step_limit_that_cannot_be_reached_is_named(make, recwarn):
    make(SLEEP, max_episode_steps=250)
    make("lgsbf_env/Choices-v0", max_episode_steps=300)
    assert not recwarn
    with pytest.warns(UserWarning, match="pass intervals=300"):
        make(SLEEP, max_episode_steps=300)


def test_drops_that_are_cheaper_than_service_are_named():
    with pytest.warns(UserWarning, match="draws 300 W more.*raise drop_w"):
        gym.make("lgsbf_env/Queue-v0", static_w=300)

    def heavy(instance, decision, radiated_w, power):
        return power._replace(static=100 * power.static)

    with pytest.warns(UserWarning, match="the cheapest controller drops.*drop_w"):
        agents.evaluate(["drift"], "queue", intervals=20, episodes=1, power_model=heavy)
