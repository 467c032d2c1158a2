"""A user's beamformer in place of Stage III, its scores, and the pairs to learn one from."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import ROOT, all_on, audit, doubled, gaussian, plain
from hypothesis import given
from hypothesis import strategies as st
from minari import MinariDataset
from scipy.optimize import linprog

import agents
from agents.classical.beamformers import matched, zero_forcing
from agents.datasets import recording
from lgsbf_env import Decision, InputError, Scenario, deliver, solve

GAMMA = 10**0.5
ROOMY = {"stations": 3, "antennas": 4, "users": 5}


def stage3(instance, decision):
    return solve(instance, decision).beamformers


def no_beams(instance, decision):
    return None


def heard_w(channels, beams):
    """[user, group]"""
    return abs(np.einsum("kja,gja->kg", channels.conj(), beams)) ** 2


def sinr_of(channels, noise_w, group, beams):
    heard = heard_w(channels, beams)
    own = heard[np.arange(len(group)), group]
    return own / (heard.sum(1) - own + noise_w)


@given(st.integers(0, 10**6), st.floats(-15, 3), st.sampled_from([0.3, 3.0, 1e3]))
def test_the_powers_are_those_of_the_linear_program(seed, sinr_db, max_power_w):
    rng = np.random.default_rng(seed)
    instance = plain(gaussian(rng, 6, 2, 3), rng.integers(3, size=6), sinr_db)
    instance = instance.replace(max_power_w=max_power_w)
    own = instance.group[:, None] == np.arange(instance.groups)
    beams = np.einsum("kg,kja->gja", own, instance.channels)
    beams += 0.3 * gaussian(rng, *beams.shape)
    deficit = heard_w(instance.channels, beams) * np.where(own, -(10 ** (-sinr_db / 10)), 1)
    radiated = (abs(beams) ** 2).sum(2).T
    limits = [-1] * 6 + [max_power_w] * 2
    least = linprog(4 * radiated.sum(0), np.vstack([deficit, radiated]), limits)

    scale = 10.0 ** rng.integers(-200, 200, (instance.groups, 1, 1))
    result = all_on(instance, solver=lambda *_: beams * scale)
    assert result.status == ("feasible" if least.success else "unknown")
    if least.success:
        assert result.power.transmit == pytest.approx(least.fun, rel=1e-6)
        objective = audit(instance, Decision.all_on(instance), result.beamformers)
        assert result.power.total == pytest.approx(objective)
        assert result.bound_w <= all_on(instance).power.total
        assert all_on(instance, warm_start=result).served


def test_the_rivals_meet_their_closed_forms():
    channels = 10 * gaussian(np.random.default_rng(0), 3, 2, 2)
    alone = all_on(plain(channels[:1], [0]), solver=matched)
    assert alone.power.transmit == pytest.approx(4 * GAMMA / (abs(channels[0]) ** 2).sum())
    rows = channels.reshape(3, -1)
    inverse = np.linalg.inv(rows.conj() @ rows.T)
    nulled = all_on(plain(channels, [0, 1, 2]), solver=zero_forcing)
    assert nulled.power.transmit == pytest.approx(4 * GAMMA * inverse.trace().real)
    assert all_on(plain(channels[:, :1], [0, 1, 2]), solver=zero_forcing).status == "unknown"


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: np.ones((2, 2)), r"shape \[group, station, antenna\] = \(1, 1, 2\)"),
        (lambda: np.full((1, 1, 2), np.nan), "finite"),
        (lambda: "beams", "must be numbers"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_wrong_answer_is_refused_by_name(answer, cause):
    def mine(instance, decision):
        return answer()

    with pytest.raises(InputError, match=f"beamformer mine: .*{cause}"):
        all_on(plain([[[3, 4]]], [0]), solver=mine)


def test_what_cannot_use_a_function_says_so():
    instance = plain([[[3, 4]]], [0])
    with pytest.raises(InputError, match="or a function"):
        all_on(instance, solver=np.ones((1, 1, 2)))
    with pytest.raises(InputError, match="needs the proofs"):
        agents.make("lgsbf", solver=matched)
    with pytest.warns(UserWarning, match="no effect.*warm_start"):
        all_on(instance, solver=matched, warm_start=all_on(instance))
    with pytest.raises(InputError, match="no_beams does not serve"):
        gymnasium.make("lgsbf_env/SwitchOff-v0", solver=no_beams).reset(seed=0)


def test_beams_on_other_links_never_count():
    instance = plain([[[3], [4]]], [0])
    with pytest.warns(UserWarning, match="does not allow"):
        result = solve(instance, Decision([True, False], ~instance.cached), lambda i, _: i.channels)
    assert result.link_power_w.ravel() == pytest.approx([GAMMA / 9, 0])


def test_a_function_cannot_change_what_it_is_scored_on():
    def louder(instance, decision):
        instance.channels.flags.writeable = True
        instance.channels[:] *= 10
        return instance.channels

    result = all_on(plain([[[3, 4]]], [0]), solver=louder)
    assert result.power.transmit == pytest.approx(4 * GAMMA / 25)


@pytest.mark.filterwarnings("error:beamformer")
@pytest.mark.parametrize(
    "changes",
    [
        {"max_stations_per_group": 2},
        {"backhaul_capacity_bps": 45e6, "cache_size": 1},
        {"power_model": doubled, "antennas": 1},
    ],
)
def test_stage3s_own_directions_are_admitted_and_charged_alike(changes):
    dropped = 0
    for seed in range(4):
        instance = Scenario.preset("paper", users=10, **changes).sample(seed, redraw=False)
        decision = Decision(np.arange(7) < 4, ~instance.cached)
        ours, theirs = deliver(instance, decision), deliver(instance, decision, stage3)
        assert (theirs.admitted == ours.admitted).all()
        assert theirs.power == pytest.approx(ours.power, rel=2e-3)
        dropped += np.count_nonzero(~ours.admitted)
    assert dropped


def test_admission_tries_each_user_in_turn():
    """Failing on the two strongest users together proves nothing about larger sets."""
    asked = []

    def picky(instance, decision):
        asked.append(instance.requests.tolist())
        return None if asked[-1] in ([0, 1], [0, 1, 2, 3]) else instance.channels

    instance = plain(np.diag([9, 8, 7, 6])[:, None], [0, 1, 2, 3])
    outcome = deliver(instance, Decision.all_on(instance), picky)
    assert asked == [[0, 1, 2, 3], [0], [0, 1], [0, 2], [0, 2, 3]]
    assert outcome.power.transmit == pytest.approx(4 * GAMMA * (1 / 81 + 1 / 49 + 1 / 36))
    assert outcome.cost_w == pytest.approx(outcome.power.total + instance.drop_w)


class Counting:
    calls = 0

    def __call__(self, instance, decision):
        self.calls += 1
        return stage3(instance, decision)


@pytest.mark.parametrize("name", ["Delivery-v0", "Delivery-v1", "Queue-v0", "SwitchOff-v0"])
def test_a_batch_shares_the_function_and_earns_the_same(name):
    counting, rewards = Counting(), []
    for solver in ("compiled", counting):
        envs = gymnasium.make_vec(f"lgsbf_env/{name}", 2, solver=solver)
        envs.reset(seed=0)
        ones = np.ones(envs.action_space.shape, int)
        rewards.append([envs.step(ones)[1] for _ in range(3)])
    assert np.allclose(*rewards, rtol=2e-3, atol=1e-4)
    assert counting.calls >= 4 and "Counting" in envs.unwrapped.why_slow


def test_evaluate_charges_a_functions_beams_and_stores_its_name():
    report = agents.evaluate("all-on", episodes=2, solver=zero_forcing, **ROOMY)
    for row in report.results.itertuples():
        instance = Scenario(**ROOMY).sample(row.seed)
        assert row.transmit_w == pytest.approx(all_on(instance, solver=zero_forcing).power.transmit)
    assert report._summary["solver"] == "zero_forcing"


def test_the_scores_are_those_of_direct_solves():
    def sometimes(instance, decision):
        return zero_forcing(instance, decision) if instance.groups % 2 else None

    report = agents.evaluate_beamformers([sometimes, no_beams], episodes=8, **ROOMY)
    networks = [Scenario(**ROOMY).sample(seed) for seed in report.results.seed.unique()]
    own_w, best_w = (
        np.array([all_on(each, solver=solver).power.transmit for each in networks])
        for solver in (sometimes, "compiled")
    )
    served, scores = np.isfinite(own_w), report.summary.loc["sometimes"]
    assert 0 < scores.served_low < scores.served == pytest.approx(served.mean())
    above = 100 * (own_w[served].sum() / best_w[served].sum() - 1)
    assert scores.above_stage3_percent == pytest.approx(above)
    assert scores.median_ratio == pytest.approx(np.median((own_w / best_w)[served]))
    assert above < scores.above_floor_percent < above + 0.5
    assert report.summary.served.no_beams == 0 and np.isnan(report.summary.median_ratio.no_beams)


@pytest.mark.filterwarnings("error:beamformer")
@pytest.mark.parametrize(("preset", "controller"), [("aged", "sweep"), ("sleep", "timer")])
def test_the_problems_are_those_that_evaluate_settles(preset, controller):
    settings = {"episodes": 2} | ({"intervals": 20} if preset == "sleep" else {})
    report = agents.evaluate_beamformers({"own": stage3}, preset, controller=controller, **settings)
    played = agents.evaluate(controller, preset, **settings).results
    sums_w = report.results.groupby("beamformer").transmit_w.sum()
    assert list(sums_w.index) == ["own", "stage3"]
    assert np.allclose(sums_w, (played.transmit_w * played.intervals).sum(), rtol=2e-3)


@pytest.mark.parametrize(
    ("beamformers", "cause"),
    [
        ([], "is empty"),
        ("mine.py", "name the function"),
        (["zero-forcin"], "did you mean 'zero-forcing'"),
        ([matched, "matched"], "two beamformers are named matched"),
        ({"stage3": matched}, "label of Stage III"),
        (3, "or a function"),
    ],
)
def test_wrong_entries_are_refused(beamformers, cause):
    with pytest.raises(InputError, match=cause):
        agents.evaluate_beamformers(beamformers)


def test_the_command_writes_resumes_and_notices_a_change(lgsbf):
    source = "from agents.classical.beamformers import {} as mine\n"
    Path("=own.py").write_text(source.format("zero_forcing"))
    command = "evaluate-beamformers --beamformers =own.py:mine --episodes 3 --set users=4 --out run"
    code, out, err = lgsbf(command)
    assert code == 0, err
    summary = json.loads(Path("run/summary.json").read_text())
    assert summary["problems"] == 3 and summary["results"]["=own.py:mine"]["served"] == 1
    assert "\n'=own.py:mine," in Path("run/results.csv").read_text()
    _, again, err = lgsbf(command)
    assert again == out and "reusing 3 episodes" in err
    Path("=own.py").write_text(source.format("matched"))
    code, _, err = lgsbf(command)
    assert code == 2 and "has changed" in err


def assert_beams_fit(episode, noise_w):
    infos = episode.infos
    assert infos["admitted"].any()
    for channels, group, admitted, beams in zip(
        *(infos[key] for key in ("channels", "group", "admitted", "beamformers")), strict=True
    ):
        assert (channels.any((1, 2)) == (group >= 0)).all()
        reached = sinr_of(channels[admitted], noise_w, group[admitted], beams)
        assert (reached >= GAMMA * (1 - 1e-6)).all()


@pytest.mark.parametrize(
    ("env", "preset", "changes"),
    [
        ("SwitchOff", "small", {}),
        ("Delivery-v1", "aged", {"intervals": 3}),
        ("Choices", "aged", {}),
        ("Sleep", "sleep", {"intervals": 20}),
    ],
)
def test_recorded_beams_fit_the_recorded_channels(tmp_path, env, preset, changes):
    scenario = Scenario.preset(preset, **changes)
    dataset = agents.record("sweep", scenario, env=env, episodes=1, beamformers=True, out=tmp_path)
    assert dataset.storage.metadata["format_version"] == 5
    assert_beams_fit(dataset[0], scenario.sample(redraw=False).noise_w[0])


def test_the_stored_dataset_of_version_5():
    dataset = MinariDataset(ROOT / "tests/formats/v5/sweep-delivery-v1-v0/data")
    scenario = dataset.recover_environment().unwrapped.scenario
    assert_beams_fit(dataset[0], scenario.sample(redraw=False).noise_w[0])


def test_an_older_dataset_is_completed_as_it_was_begun(tmp_path, monkeypatch):
    settings = {"env": "Delivery", "intervals": 1, "episodes": 11, "beamformers": True}
    with monkeypatch.context() as older:
        older.setattr(recording, "problem_of", lambda env: {})
        older.setattr(recording, "BEAM_CHANNELS_VERSION", 1)
        agents.record("all-on", "small", out=tmp_path, **settings)
    next(tmp_path.glob("*/data/episodes/000001.hdf5")).unlink()
    with pytest.warns(UserWarning, match="lacks the channels"):
        dataset = agents.record("all-on", "small", out=tmp_path, **settings)
    assert dataset[10].infos.keys() == dataset[0].infos.keys()
    assert dataset.storage.metadata["format_version"] == 1


@pytest.mark.slow
def test_workers_and_the_reference_change_nothing():
    def noisy(instance, decision):
        beams = zero_forcing(instance, decision)
        return beams * np.random.uniform(1, 1.01, beams.shape)  # noqa: NPY002

    one, two = (
        agents.evaluate_beamformers([noisy, "cvxpy"], episodes=4, workers=workers, **ROOMY)
        for workers in (1, 2)
    )
    assert one.results.transmit_w.equals(two.results.transmit_w)
    assert abs(one.summary.above_stage3_percent.cvxpy) < 0.1


@pytest.mark.slow
def test_the_example_learns(tmp_path):
    command = [sys.executable, ROOT / "examples" / "learn_beams.py"]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    rows = {cells[0].strip(): cells for line in lines if (cells := line.split("|")[1:])}
    learned, untrained = (float(rows[name][3]) for name in ("learned", "untrained"))
    assert float(rows["learned"][1].split()[0]) >= 90
    assert learned < min(untrained, 1.3)
