"""What a command says first, and whether a report can be read by somebody who did not run it."""

import html
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import agents
from agents.benchmark import charts, episode_maps, opening
from agents.benchmark.statistics import Estimate
from agents.cli.train import NETWORK_PPO_DEFAULTS
from lgsbf_env import Decision, Scenario, deliver
from lgsbf_env._internal import ROUTINES, TASKS
from lgsbf_env.drawing import picture_of, sleep_colours, sleep_states
from lgsbf_env.jit import compile_events

SLEEP = Scenario.preset("sleep", stations=3, intervals=12)
TINY = "--scenario small --episodes 1"


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a small run's time."""
    monkeypatch.setattr(charts, "png", lambda _: b"")
    monkeypatch.setattr(episode_maps, "picture_of", lambda *_: np.zeros((4, 300, 3), np.uint8))


@pytest.fixture
def titles(monkeypatch):
    """The texts that are written on maps."""
    written = []
    monkeypatch.setattr(Figure, "text", lambda _, x, y, text, **__: written.append(text))
    return written


@pytest.fixture(scope="module")
def traced():
    return agents.evaluate(["timer", "duty-cycle"], SLEEP, episodes=2, trace=True)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (
            f"evaluate {TINY} --set csi_correlation=0.5 --controllers all-on sweep",
            ["small with changes to csi_correlation (3 stations", "Delivery-v1", "all-on, sweep"],
        ),
        (
            "evaluate --suite paper --episodes 1 --controllers all-on",
            ["the suite paper-v1", "Delivery-v0", "all-on"],
        ),
        (
            f"vary users 2 {TINY} --controllers all-on",
            ["each value of users", "Delivery", "all-on"],
        ),
        (f"dataset {TINY}", ["the preset small", "SwitchOff-v0", "lgsbf"]),
    ],
)
def test_a_command_begins_with_what_it_chose(lgsbf, no_pictures, line, said):
    code, out, err = lgsbf(line)
    lines = [each for each in err.splitlines() if "compil" not in each][:3]
    assert code == 0 and "scenario:" not in out
    for subject, words, told in zip(("scenario", "env", "controller"), said, lines, strict=True):
        assert told.startswith(f"lgsbf-env: {subject}") and words in told


def test_only_code_that_is_needed_and_not_on_disk_is_announced(lgsbf, no_pictures, monkeypatch):
    monkeypatch.setattr(compile_events, "_announced_ahead", set())
    line = f"evaluate {TINY} --controllers all-on --env Delivery-v1 --overwrite"
    lgsbf(line)
    assert "compil" not in lgsbf(line)[2]
    for name in ("admission", "queue search"):
        monkeypatch.setattr(ROUTINES[name], "is_missing", lambda: True)
    monkeypatch.setattr("lgsbf_env.jit.routine._compile_aside", lambda _: None)
    assert "will compile, once: the rule of admission; allow about 5 s" in lgsbf(line)[2]


def test_help_has_the_default_controllers_of_every_task(lgsbf):
    shown = "".join(lgsbf("evaluate --help")[1].split())
    for task in TASKS.values():
        assert "".join(task.settlement.benchmark.controllers) in shown
    assert "servicetargets:timerlook-aheadsleep-policy-v2" in shown


def test_help_has_the_ppo_defaults_of_the_networks(lgsbf):
    from agents.learning.architecture import Architecture
    from agents.learning.families import network_class
    from agents.learning.options import OPTIONS
    from lgsbf_env.observation import Sizes

    for name in ("SwitchOff", "Delivery", "Delivery-v1", "Queue", "Sleep"):
        own = network_class(Architecture(name, "graph", 2, 1, Sizes(1, 1, 1, 1))).ppo_defaults
        flags = {option: value for option, value in own.items() if option in OPTIONS}
        assert NETWORK_PPO_DEFAULTS.get(name, {}) == flags
    assert "128 for ppo with the graph policy on Sleep" in " ".join(
        lgsbf("train --help")[1].split()
    )


def row(name, total_w, meets, percent=None):
    watts = Estimate(total_w, None, None)
    figures = {"total_w": watts, "meets_targets": meets, "vs_baseline_percent": percent}
    return {"controller": name} | figures


def test_the_winner_draws_least_among_the_competitors_that_meet_the_targets():
    rows = [row("misses", 9, False), row("bound", 10, True), row("rival", 12, True)]
    rows.append(row("mine", 11, True, Estimate(-8.3, -17, 1)))
    summary = {"results": rows, "baseline": "rival", "seeds": {"count": 48}}
    assert re.fullmatch(r"mine won, .* targets: 11.00 W\.", opening.who_won(summary, ["bound"]))
    assert opening.by_how_much(summary, ["bound"]) == (
        "Next came rival, with 12.00 W."
        " The score of mine is 8.3% below that of rival, which could be chance."
    )
    assert "no winner" in opening.who_won({"results": rows[:2]}, ["bound"])
    level = {"results": [row("a", 9, True), row("b", 9, True)]}
    assert opening.who_won(level, []).startswith("a and b tied")


def test_the_page_names_the_winner_its_columns_and_what_the_animation_omits(tmp_path, no_pictures):
    names = {"<i>mine": "timer", "b": "drift", "c": "duty-cycle", "bound": "no-delay"}
    report = agents.evaluate(names, SLEEP, episodes=2, out=tmp_path)
    source = (tmp_path / "report.html").read_text()
    page = html.unescape(source)
    costs_w = report.summary["cost_w"].drop("bound")
    assert "<i>" not in source
    assert "4 controllers on 2 episodes of 120 ms from the preset sleep" in page
    assert f"{costs_w.idxmin()} won, with the least cost: {costs_w.min():.2f} W" in page
    headers = re.findall(r'<th scope="col">(.*?)</th>', page)
    assert headers[:4] == ["controller", "cost (W)", "dropped (%)", "delay (ms)"]
    assert re.findall(r"<dt>(.*?):</dt> <dd>\w", page) == headers
    assert "It omits <i>mine" in page


def watts_in(title):
    return [float(number) for number in re.findall(r"\d+\.\d+", title)]


@pytest.mark.parametrize("seed", range(3))
def test_the_title_of_a_map_adds_up_to_all_that_is_drawn(titles, seed):
    instance = Scenario.preset("small").sample(seed)
    outcome = deliver(instance, Decision.all_on(instance))
    picture_of(outcome, 200.0)
    total_w, *parts_w = watts_in(titles[-1])
    assert total_w == pytest.approx(outcome.power.total + 3 * 5.05, abs=0.0051)
    assert sum(parts_w) == pytest.approx(total_w)


def test_the_title_of_a_map_counts_depths_and_waking(traced, titles):
    trace = traced.intervals.query(f"controller == 'timer' & episode == {traced._replayed.episode}")
    interval = trace["wake_w"].argmax()
    picture_of(traced._replayed.outcomes["timer"][interval], 200.0, "timer")
    heading, title = titles
    total_w, *parts_w = watts_in(title)
    charged = trace.iloc[interval]
    assert heading == "timer" and charged["wake_w"] > 0
    assert total_w == pytest.approx(charged["power_w"], abs=0.0051)
    assert parts_w[-2:] == pytest.approx([charged["sleep_w"], charged["wake_w"]], abs=0.01)


def test_the_timeline_shows_the_depths_and_arrivals_of_the_trace(traced):
    figure = traced.chart("timeline")
    arrivals, timer, _ = figure.axes
    states = timer.collections[0].get_array().T
    trace = traced.intervals.query(f"controller == 'timer' & episode == {traced._replayed.episode}")
    trace = trace[: len(states)]
    depths = trace.filter(like="depth_of_").to_numpy()
    names = [text.get_text() for text in figure.legends[0].texts]
    assert names == ["micro sleep", "light sleep", "deep sleep", "waking", "awake"]
    assert (states == depths)[states < 3].all() and (depths[states == 3] > 0).all()
    assert (states == 4).sum(1).tolist() == trace["active_stations"].tolist()
    counts, times_ms, _ = arrivals.patches[0].get_data()
    assert counts.tolist() == trace["arrived"].tolist() and times_ms[1] == 10


def test_a_station_that_still_sinks_is_not_yet_waking(traced):
    instance = traced._replayed.outcomes["timer"][0].instance
    deep = instance.replace(depth_sink=[0, 1, 3], depth=2, notice=[7, 5, 4])
    states = sleep_states(deep, np.zeros(3, bool), wanted=np.zeros(3, int))
    assert [list(sleep_colours(3))[each] for each in states] == ["deep sleep", "waking", "waking"]
    assert list(sleep_colours(2))[:2] == ["micro sleep", "depth 1"]


def test_the_shares_of_time_add_up_and_delays_are_times(traced):
    bars = traced.chart("depths").axes[0].containers
    awake, *asleep = (each[0].get_width() for each in bars)
    assert awake == pytest.approx(100 * traced.summary["active_stations"].iloc[0] / 3)
    assert awake + sum(asleep) == pytest.approx(100)
    waits = traced.chart("waits").axes[0]
    assert waits.get_xlabel() == "delay (ms)" and waits.lines[0].get_xdata()[1] == 10


def test_a_front_is_in_percent_and_in_the_unit_of_its_interval():
    queue = Scenario.preset("queue", stations=3, users=8, intervals=6, max_dropped=0.02)
    curve = agents.vary("arrivals", [1, 6], ["drift"], queue, episodes=2)
    for column, label, factor in [
        ("dropped", "dropped (%)", 100),
        ("delay_ms", "mean delay (min)", 1 / 60_000),
    ]:
        axes = curve.chart(column, "total_w").axes[0]
        assert axes.get_xlabel() == label and curve.summary[column].any()
        assert axes.lines[0].get_xdata() == pytest.approx(factor * curve.summary[column].to_numpy())
    assert curve.chart("dropped").axes[0].lines[-1].get_xdata()[0] == 2
