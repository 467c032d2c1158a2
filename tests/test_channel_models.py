"""A user's channel model, and the example of one."""

import runpy
import shutil
import sys
from pathlib import Path

import gymnasium
import h5py
import numpy as np
import pytest
from helpers import ROOT
from scipy import stats

from agents.benchmark.suites import SUITES
from lgsbf_env import InputError, Scenario
from lgsbf_env.storage import as_fields, save_scenario

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "rician.py"))
URBAN_MICRO = EXAMPLE["urban_micro"]


def inverse_distance(rng, user_xy, station_xy, antennas):
    amplitude = 1e-3 / np.linalg.norm(user_xy[:, None] - station_xy, axis=-1)
    phases = rng.uniform(0, 2 * np.pi, (*amplitude.shape, antennas))
    return amplitude[..., None] * np.exp(1j * phases), amplitude**2


def rewards_in(folder):
    with h5py.File(next(Path(folder).rglob("main_data.hdf5"))) as file:
        return file["episode_1/rewards"][()].tolist()


def at_distance(ground_m, antennas=1):
    users = np.tile([ground_m, 0.0], (20_000, 1))
    return URBAN_MICRO(np.random.default_rng(0), users, np.zeros((1, 2)), antennas)


def test_the_examples_losses_are_the_standards():
    """At 3.5 GHz the breakpoint is 210 m; 100 m and 500 m are 100.361 m and 500.072 m aslant."""
    ground_m = np.array([100.0, 500.0])
    assert EXAMPLE["los_loss_db"](ground_m, 3.5) == pytest.approx([85.314, 107.114], abs=2e-3)
    assert EXAMPLE["nlos_loss_db"](ground_m, 3.5) == pytest.approx([104.644, 129.264], abs=2e-3)
    chances = EXAMPLE["los_probability"](np.array([0, 18, 36.0]))
    assert chances == pytest.approx([1, 1, 0.5 + 0.5 / np.e])


def test_the_examples_gains_are_a_mixture_of_two_log_normals():
    in_sight = 0.18 + 0.82 * np.exp(-100 / 36)

    def mixture(loss_db):
        los, nlos = stats.norm.cdf(loss_db, 85.314, 4), stats.norm.cdf(loss_db, 104.644, 7.82)
        return in_sight * los + (1 - in_sight) * nlos

    channels, path_gain = at_distance(100)
    assert stats.kstest(-10 * np.log10(path_gain.ravel()), mixture).pvalue > 0.01
    assert np.mean(abs(channels[..., 0]) ** 2 / path_gain) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("k", [0.0, 8.0])
def test_the_examples_fading_is_rician(k):
    links = np.ones((5000, 1))
    fading = EXAMPLE["rician"](np.random.default_rng(0), k * links, 0.5 * links, 2)
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(abs(fading[:, 0, 1]), rice.cdf).pvalue > 0.01
    between_antennas = np.mean(fading[..., 1] * fading[..., 0].conj())
    assert between_antennas == pytest.approx(1j * k / (k + 1), abs=0.04)


def test_the_examples_direct_ray_has_the_standards_k_factor():
    channels, path_gain = at_distance(10, antennas=2)
    direct_share = stats.norm(9, 5).expect(lambda db: 1 / (1 + 10 ** (-db / 10)), lb=-40, ub=60)
    expected = direct_share * np.exp(1j * np.pi * 10 / np.hypot(10, 8.5))
    between_antennas = np.mean(channels[..., 1] * channels[..., 0].conj() / path_gain)
    assert between_antennas == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("name", ["SwitchOff-v0", "Delivery-v0", "Delivery-v1"])
def test_environments_and_batches_draw_with_the_model(name):
    settings = {"scenario": "small", "channel_model": inverse_distance}
    env = gymnasium.make(f"lgsbf_env/{name}", **settings)
    seen, _ = env.reset(seed=1)
    network = env.unwrapped.instance
    distance_m = np.linalg.norm(network.user_xy[:, None] - network.station_xy, axis=-1)
    assert np.allclose(abs(network.channels) * distance_m[..., None], 1e-3)
    batch = gymnasium.make_vec(f"lgsbf_env/{name}", 2, **settings)
    assert np.array_equal(batch.reset(seed=1)[0]["gain"][0], seen["gain"])
    batch.close()


def test_a_stored_scenario_needs_its_model_passed_again(tmp_path):
    scenario = Scenario.preset("small", channel_model=URBAN_MICRO)
    save_scenario(scenario, tmp_path / "s.toml")
    for stored in (tmp_path / "s.toml", as_fields(scenario)):
        assert Scenario.load(stored, channel_model=URBAN_MICRO).sample(3) == scenario.sample(3)
        with pytest.raises(InputError, match=r"urban_micro.*channel_model="):
            Scenario.load(stored)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda h, gain: (h.swapaxes(0, 1), gain), r"\[user, station, antenna\]"),
        (lambda h, gain: (h, gain.T), r"path_gain must have shape"),
        (lambda h, gain: h, "two arrays"),
    ],
)
def test_wrong_shapes_are_refused_by_name(spoil, message):
    def spoilt(*arguments):
        return spoil(*inverse_distance(*arguments))

    with pytest.raises(InputError, match=f"channel_model spoilt: .*{message}"):
        Scenario.preset("small", channel_model=spoilt).sample(0)


def test_the_flag_reaches_workers_and_a_changed_model_is_noticed(lgsbf):
    for name in ("mine.py", "other.py"):
        shutil.copy(ROOT / "examples" / "rician.py", name)
    line = "dataset --scenario small --episodes 2 --channel-model"
    assert lgsbf(f"{line} mine.py:urban_micro --out one")[0] == 0
    assert lgsbf(f"{line} mine.py:urban_micro --out two --workers 2")[0] == 0
    assert rewards_in("one") == rewards_in("two")
    assert lgsbf(f"{line} other.py:urban_micro --out two")[0] == 0
    assert len(list(Path("two").rglob("main_data.hdf5"))) == 2  # it did not resume the first
    Path("mine.py").write_text(Path("mine.py").read_text().replace("7.82", "6"))
    assert "mine.py has changed" in lgsbf(f"{line} mine.py:urban_micro --out one")[2]


def test_a_file_that_names_a_model_imports_nothing(lgsbf):
    Path("named_model.py").write_text("open('imported', 'w').close()\ndraw = print\n")
    Path("s.toml").write_text('channel_model = { name = "named_model:draw" }')
    assert "--channel-model FILE.py:FUNCTION" in lgsbf("scenario s.toml")[2]
    assert not Path("imported").exists() and "named_model" not in sys.modules
    assert lgsbf("scenario s.toml --channel-model named_model:draw")[0] == 0


@pytest.mark.parametrize(
    ("target", "message"),
    [("m.py", "FILE.py:FUNCTION"), ("m.py:gone", "cannot load"), ("m.py:K", "not a function")],
)
def test_a_bad_target_is_explained(lgsbf, target, message):
    Path("m.py").write_text("K = 3\n")
    assert message in lgsbf(f"scenario --channel-model {target}")[2]


@pytest.mark.parametrize("name", ["aged-v1", "city-v1", "few-users"])
def test_a_suite_given_as_a_scenario_gets_advice_that_works(lgsbf, name):
    error = lgsbf(f"evaluate --scenario {name}")[2]
    assert f"--suite {name}," in error
    Path("s.toml").write_text(lgsbf("scenario " + error.partition("networks with ")[2])[1])
    assert Scenario.load("s.toml") == SUITES[name.removesuffix("-v1") + "-v1"].scenario
