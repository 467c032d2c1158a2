"""A plug-in or a chart that fails, or a plug-in that changes, leaves nothing half done."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from helpers import gaussian

import agents
from agents.benchmark import charts, episode_maps
from agents.learning.tracker import Tracker
from agents.sb3 import ThreadedVecEnv
from lgsbf_env import InputError, Scenario

SMALL = {"stations": 3, "users": 6, "intervals": 6}


class Fuse:
    """Raises in its so-manyth call from now."""

    calls_left = -1

    def burn(self):
        self.calls_left -= 1
        if self.calls_left == 0:
            raise RuntimeError("blown")


def plug_ins(fuse):
    def power_model(instance, decision, radiated_w, power):
        fuse.burn()
        return power

    def channel_model(rng, user_xy, station_xy, antennas):
        fuse.burn()
        gain = np.full((len(user_xy), len(station_xy)), 1e-10)
        return 1e-5 * gaussian(rng, *gain.shape, antennas), gain

    def cache_model(first):
        return lambda outcome: fuse.burn() or outcome.instance.cache

    return {each.__name__: each for each in (power_model, channel_model, cache_model)}


@pytest.mark.parametrize("field", ["power_model", "channel_model", "cache_model"])
@pytest.mark.parametrize("name", ["Delivery-v1", "Queue-v0", "Sleep-v0"])
def test_after_a_plug_in_has_raised_the_step_repeats_exactly_or_a_reset_is_asked_for(name, field):
    fuse = Fuse()
    env = gym.make(f"lgsbf_env/{name}", **SMALL, **{field: plug_ins(fuse)[field]}).unwrapped
    action = np.full(env.action_space.shape, name != "Sleep-v0", int)

    def rewards(failing_call):
        fuse.calls_left = -1
        env.reset(seed=1)
        fuse.calls_left, earned = failing_call, []
        while len(earned) < 6:
            try:
                earned.append(env.step(action)[1])
            except InputError:
                continue
            except ResetNeeded:
                break
        return earned

    undisturbed = rewards(-1)
    for failing_call in range(1, 25):
        earned = rewards(failing_call)
        assert earned == undisturbed[: len(earned)]
    assert rewards(-1) == undisturbed


@pytest.mark.parametrize("make", [gym.make_vec, ThreadedVecEnv])
def test_a_batch_whose_step_failed_half_way_asks_for_a_reset(make):
    fuse = Fuse()
    batch = make("lgsbf_env/Queue-v0", 3, power_model=plug_ins(fuse)["power_model"], **SMALL)
    actions = np.ones((3, 3 + 3 * 6), np.int8)
    batch.reset()
    fuse.calls_left = 2
    with pytest.raises(InputError, match="blown"):
        batch.step(actions)
    with pytest.raises(ResetNeeded):
        batch.step(actions)
    batch.reset()
    assert len(batch.step(actions)[1]) == 3


def with_more(instance, decision, radiated_w, power, part, watts):
    return power._replace(**{part: getattr(power, part) + watts})


@pytest.mark.parametrize("part", ["static", "sleep"])
def test_a_dataset_is_not_returned_after_its_plug_in_has_changed(tmp_path, part):
    def record(watts):
        model = partial(with_more, part=part, watts=watts)
        return agents.record("all-on", "aged", episodes=2, out=tmp_path, power_model=model, **SMALL)

    assert record(1.0).id == record(1.0).id
    with pytest.raises(InputError, match="has changed"):
        record(2.0)


def broken(*_):
    raise RuntimeError("no ink")


def test_pictures_that_fail_cost_no_results(tmp_path, monkeypatch):
    monkeypatch.setattr(charts, "png", broken)
    monkeypatch.setattr(episode_maps, "picture_of", broken)
    monkeypatch.setattr(Tracker, "_draw_curve", broken)
    scenario = Scenario.preset("queue", **SMALL)
    with pytest.warns(UserWarning, match="could not be drawn.*no ink") as caught:  # noqa: PT031
        agents.vary("wait_w", [0.1], ["drift"], scenario, episodes=2, out=tmp_path / "curve")
        agents.train(scenario=scenario, env="Choices", steps=64, envs=2, out=tmp_path / "agent")
    assert len(caught) > 5
    written = {file.name for file in tmp_path.rglob("*")}
    assert {"results.csv", "report.html", "curve.csv", "curve.tex", "last"} <= written
    assert "<img" not in (tmp_path / "curve" / "at-0.1" / "report.html").read_text()
