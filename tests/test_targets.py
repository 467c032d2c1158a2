"""Service targets: their figures, the ranking, tuning to them, and learning under them."""

import json
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
from agents.benchmark.statistics import percentile_of_counts, ratio_of_sums
from agents.benchmark.suites import SUITES
from agents.benchmark.tuned_rivals import RIVALS
from agents.sb3 import Lagrangian, ThreadedVecEnv
from agents.scoring import Figures
from agents.tuning.search import Search
from agents.tuning.space import given_space
from lgsbf_env import Decision, InputError, Instance, Scenario

SLEEP = "lgsbf_env/Sleep-v0"
TARGETS = {"max_dropped": 0.01, "max_delay_ms": 30}
SMALL = Scenario.preset("sleep", stations=3, users=16, arrivals=1, intervals=20, **TARGETS)


class Cycle:
    """Every station serves in `awake` intervals of ten."""

    def __init__(self, awake):
        self.awake, self.clock = awake, 0

    def decide(self, instance):
        self.clock += 1
        active = np.full(instance.stations, self.clock % 10 < self.awake)
        return Decision(active, ~instance.cached, np.zeros(instance.stations, int))


@pytest.mark.parametrize(
    ("preset", "fields", "named"),
    [
        ("sleep", {"max_dropped": 5}, "max_dropped"),
        ("sleep", {"max_delay_ms": np.nan}, "max_delay_ms"),
        ("aged", {"max_delay_ms": 30}, "needs a queue"),
    ],
)
def test_a_wrong_target_is_refused(preset, fields, named):
    with pytest.raises(InputError, match=named):
        Scenario.preset(preset, **fields)


def test_a_task_that_cannot_hold_a_target_says_so():
    with pytest.raises(InputError, match="task with a queue"):
        gym.make("lgsbf_env/Delivery-v1", scenario=SMALL)
    with pytest.warns(UserWarning, match="no effect.*max_dropped"):
        gym.make("lgsbf_env/Delivery-v0", max_dropped=0.01)


@settings(max_examples=6)
@given(st.sampled_from(["Sleep-v0", "Queue-v0", "Choices-v0"]), st.integers(0, 99), st.booleans())
@pytest.mark.filterwarnings("ignore:no effect")
def test_the_costs_sum_to_what_is_beyond_the_targets(name, seed, has_delay):
    scenario = SMALL.replace(users=4, arrivals=2, max_delay_ms=30 if has_delay else None)
    envs = gym.make_vec(f"lgsbf_env/{name}", 2, scenario=scenario)
    assert not envs.reset(seed=seed)[1]["costs"].any()
    envs.action_space.seed(seed)
    for _ in range(30):
        info = envs.step(envs.action_space.sample())[4]
        drops = info["dropped_users"] - 0.01 * info["arrived"]
        delay_ms = (10 * info["waiting"] - 30 * info["arrived"]) * has_delay
        assert info["costs"] == pytest.approx(np.transpose([drops, delay_ms]))


def test_figures_are_pooled_over_all_requests_and_all_time():
    report = agents.evaluate({"cycle": Cycle(2)}, SMALL.replace(users=5), episodes=4, trace=True)
    row, requests, intervals = report.summary.iloc[0], report.requests, report.intervals
    waits = requests["wait"].fillna(0)  # a full queue turned some away
    assert requests["wait"].isna().any()
    assert len(intervals) == 4 * (20 + 11)
    assert row["total_w"] == pytest.approx(intervals["power_w"].mean())
    assert row["dropped"] == pytest.approx(1 - requests["served"].mean())
    assert row["delay_ms"] == pytest.approx(10 * waits.mean())
    assert row["delay_p95_ms"] == 10 * np.percentile(waits, 95, method="inverted_cdf")
    megabits = requests["served"].sum() * 10 * np.log2(1 + 10**0.5) * 0.01
    assert row["mbit_per_j"] == pytest.approx(megabits / (0.01 * intervals["power_w"].sum()))
    assert row["delay_ms_low"] < row["delay_ms"] < row["delay_ms_high"]


@given(st.lists(st.lists(st.integers(0, 6), min_size=1, max_size=9), min_size=1, max_size=4))
@settings(max_examples=10)
def test_pooled_statistics_are_those_of_the_joined_episodes(episodes):
    joined = np.concatenate(episodes)
    counts = np.array([[np.bincount(waits, minlength=7) for waits in episodes]], float)
    sums, sizes = [sum(waits) for waits in episodes], [len(waits) for waits in episodes]
    assert ratio_of_sums(sums, sizes).mean == pytest.approx(joined.mean())
    assert percentile_of_counts(counts, 95).mean == np.percentile(joined, 95, method="inverted_cdf")


def test_who_misses_is_shown_but_not_ranked():
    controllers = {"timer": Cycle(0), "look-ahead": Cycle(10)}
    report = agents.evaluate(controllers, SMALL.replace(max_dropped=0.2), episodes=2)
    summary = report.summary
    assert summary["total_w"].idxmin() == "timer" and report.baseline == "look-ahead"
    assert summary["meets_targets"].tolist() == [False, True]
    assert summary["vs_baseline_percent"].isna().tolist() == [True, False]


def test_the_scheduler_follows_the_delay_target():
    def waiting(max_delay_ms):
        envs = gym.make_vec(SLEEP, 4, max_delay_ms=max_delay_ms)
        envs.reset(seed=0)
        return sum(envs.step(np.zeros((4, 7), int))[4]["waiting"].sum() for _ in range(40))

    assert waiting(10) < 0.8 * waiting(60)


def test_targets_are_stored(tmp_path):
    instance = SMALL.sample(redraw=False)
    instance.save(tmp_path / "instance.npz")
    assert np.load(tmp_path / "instance.npz")["format_version"] == 5
    assert Instance.load(tmp_path / "instance.npz").max_wait == 3


def test_the_search_finds_a_known_constrained_optimum():
    """Least 1 + x + y with drops 0.04 exp(-4x) and delay 60 exp(-2y), in noise."""
    rng = np.random.default_rng(0)

    def figures(settings, noise):
        x, y = settings["x"], settings["y"]
        luck = np.exp(noise * rng.normal(size=3))
        limited = np.array([0.04 * np.exp(-4 * x), 60 * np.exp(-2 * y)]) * luck[1:]
        return Figures(
            (5 + x + y + (settings["z"] - 0.3) ** 2) * luck[0] ** 0.2, limited, noise * limited
        )

    space = given_space({"x": (0.0, 1.0), "y": (0.0, 1.0), "z": (0.0, 1.0)})
    search = Search(space, np.array([0.01, 30.0]), fixed_w=0.0, seed=0)
    search.explore(lambda candidates, _: [figures(each, 0.02) for each in candidates], 64)
    best = search.confirm(lambda settings: figures(settings, 0.005))
    found = space.settings_at(best.point)
    assert best.miss <= 0
    assert (found["x"], found["y"]) == pytest.approx((np.log(4) / 4, np.log(2) / 2), abs=0.04)
    assert found["z"] == pytest.approx(0.3, abs=0.15)


def test_tuning_resumes_and_its_result_is_a_controller(tmp_path, capsys):
    scenario = SMALL.replace(patience=2, max_delay_ms=None, max_dropped=0.35)
    arguments = {"space": {"awake": (0, 10)}, "trials": 12, "episodes": 8, "out": tmp_path}
    tuned = agents.tune(Cycle, scenario, **arguments)
    assert 4 <= tuned.settings["awake"] <= 8 and tuned.validation["meets_targets"]
    assert json.loads((tmp_path / "tuned.json").read_text())["settings"] == tuned.settings
    journal = tmp_path / "trials.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:7]))
    (tmp_path / "tune-settings.json").write_text(
        json.dumps(json.loads((tmp_path / "tune-settings.json").read_text()) | {"files": None})
    )
    assert agents.tune(Cycle, scenario, **arguments).validation == tuned.validation
    assert "reusing" in capsys.readouterr().err
    both = agents.evaluate({"tuned": tuned, "plain": Cycle(**tuned.settings)}, scenario, episodes=2)
    assert both.summary["total_w"].nunique() == 1


def test_the_command_says_when_targets_are_out_of_reach(lgsbf):
    line = "tune timer --scenario sleep --trials 4 --episodes 2 --space lead=0:3 --set"
    code, out, err = lgsbf(f"{line} stations=3 users=4 arrivals=9 intervals=5 max_dropped=0")
    assert code == 1 and "out of reach" in err and "max_dropped" in err
    assert "--controllers timer,lead=" in out


@pytest.mark.parametrize(
    ("controller", "space", "named"),
    [
        ("lgsbf", None, "which options"),
        ("timer", {"idel": (0, 5)}, "idle"),
        ("timer", {"cover": (0.0, 2.0)}, "cover"),
        (Cycle, {"awake": (3, 3)}, "low to high"),
        (Cycle, {"asleep": (0, 3)}, "asleep"),
        (Cycle(3), {"awake": (0, 3)}, "function"),
    ],
)
def test_what_cannot_be_tuned_is_refused_at_once(controller, space, named):
    with pytest.raises(InputError, match=named):
        agents.tune(controller, SMALL, space=space)


def test_an_evaluation_tunes_its_rivals_and_no_agent(monkeypatch):
    asked = []

    def tuning(plan, *_):
        asked.append((plan.validation.source, {option.name for option in plan.space.options}))
        return SimpleNamespace(settings={"idle": 20})

    monkeypatch.setattr("agents.tuning.run.run", tuning)
    names = ["timer,lead=1", "sleep-policy-v2"]
    report = agents.evaluate(names, SMALL, episodes=1, tune=True)
    ((source, options),) = asked
    assert source == "timer,lead=1" and {"wait_w", "drop_w", "idle"} <= options - {"lead"}
    assert "lead" not in options and report.tuned == {"timer,lead=1": {"idle": 20}}
    by_hand = agents.evaluate("timer,lead=1,idle=20", SMALL, episodes=1)
    assert report.summary["total_w"].iloc[0] == by_hand.summary["total_w"].iloc[0]


@pytest.mark.parametrize("name", [name for name in SUITES if SUITES[name].scenario.has_targets])
def test_a_suite_ships_the_settings_of_its_references(name):
    report = agents.evaluate("timer", suite=name, episodes=1)
    shipped = next(row for row in SUITES[name].reference_rows() if row["controller"] == "timer")
    assert report.tuned == {"timer": SUITES[name].tuned_settings()["timer"]}
    # Another processor's last digits may turn a close decision.
    assert report.results["total_w"][0] == pytest.approx(float(shipped["total_w"]), rel=0.06)


def test_every_option_of_a_rival_is_documented_with_its_range():
    pages = "".join((ROOT / "docs" / name).read_text() for name in ("sleep.md", "queue.md"))
    tables = [getattr(agents.make(name), "settings", None) for name in RIVALS]
    limits = [item for table in tables if table for item in table.limits.items()]
    assert len(limits) > 30
    for name, setting in limits:
        assert f"| `{name}` | {setting.least:,g} | {setting.most:,g} |" in pages.replace("−", "-")  # noqa: RUF001


def test_an_option_and_a_target_can_be_varied(tmp_path):
    curve = agents.vary("timer.idle", [0, 20], ["timer", "drift"], SMALL, episodes=1)
    by_name = curve.summary.groupby("controller")["total_w"].agg(np.ptp)
    assert by_name["timer"] > 1 and by_name["drift"] == 0
    front = agents.vary("max_delay_ms", [10, 60], "sleep-policy-v2", SMALL, episodes=3)
    assert front.summary["delay_ms"].is_monotonic_increasing
    assert front.summary["total_w"].is_monotonic_decreasing
    assert front.chart().axes[0].lines[0].get_xdata() == pytest.approx(front.summary["delay_ms"])
    with pytest.raises(InputError, match="controller to vary"):
        agents.vary("timre.idle", [0], ["timer"], SMALL)


@pytest.mark.parametrize(("depth", "rises"), [(2, True), (0, False)])
def test_a_multiplier_rises_while_its_target_is_missed(depth, rises):
    scenario = SMALL.replace(arrivals=4, users=64, intervals=100, max_dropped=0.5, max_delay_ms=70)
    envs = Lagrangian(ThreadedVecEnv(SLEEP, 8, scenario=scenario))
    envs.seed(0)
    envs.reset()
    first = envs.multipliers.copy()
    for step in range(70):
        before = envs.multipliers
        _, rewards, _, infos = envs.step(np.full((8, 3), depth))
        cost_w = infos[0]["power_w"] + before @ infos[0]["costs"]
        assert rewards[0] == pytest.approx(-cost_w / (5.6 + 6.6 + 7.6), abs=1e-5), step
    assert ((envs.multipliers > first) == rises).all() and (envs.multipliers != first).all()
    with pytest.raises(InputError, match="max_dropped"):
        Lagrangian(ThreadedVecEnv(SLEEP, 1))


def test_training_keeps_the_checkpoint_that_is_nearest_to_the_targets(tmp_path):
    sizes = {"steps": 128, "envs": 4, "validation_episodes": 1}
    with pytest.warns(UserWarning, match="no checkpoint met"):
        agents.train("ppo", SMALL.replace(arrivals=9, max_delay_ms=0), out=tmp_path, **sizes)
    last, best = (
        json.loads((tmp_path / n / "checkpoint.json").read_text()) for n in ("last", "best")
    )
    assert "total_w" in (tmp_path / "learning-curve.csv").read_text()
    assert "multipliers" in json.dumps(last) and "delay_ms" in json.dumps(best)
