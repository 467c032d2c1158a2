import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, gaussian, rows_of
from PIL import Image

import agents
from agents.benchmark.results_table import EXPERT, FAST_EXPERT
from agents.benchmark.statistics import estimate
from agents.benchmark.suites import SUITES
from agents.jobs.seeds import network_seeds
from lgsbf_env import Scenario, deliver, solve
from lgsbf_env._internal import all_asleep
from lgsbf_env.network.instance import fingerprint
from lgsbf_env.simulation.episode import TRAINING_SEEDS
from lgsbf_env.simulator import Simulator, truth_of

SMALL = "evaluate --scenario small --episodes 6"
OWN = """
import numpy as np
from lgsbf_env import Decision, solve

class Flaky:
    def decide(self, instance):
        if instance.requests[0] % 2:
            raise RuntimeError("=odd <script>alert(1)</script>")
        return Decision.all_on(instance)

class Malformed:
    def decide(self, instance):
        return [1, 0]

class Asleep:
    def decide(self, instance):
        return Decision(np.zeros(instance.stations), instance.cached)

class Boastful:
    solves = 0
    def decide(self, instance):
        for _ in range(3):
            solve(instance, Decision.all_on(instance))
        return Decision(np.ones(instance.stations), np.random.random(instance.cached.shape) < 0.8)
"""


def summary_of(folder):
    summary = json.loads(Path(folder, "summary.json").read_text())
    return summary, {row["controller"]: row for row in summary["results"]}


def test_the_files_agree_with_solving_by_hand(lgsbf):
    code, out, _ = lgsbf(f"{SMALL} --controllers all-on lgsbf optimal --seed 3 --out run")
    rows, (summary, results) = rows_of("run/results.csv"), summary_of("run")
    assert (code, len(rows)) == (0, 18)
    scenario = Scenario.load(summary["scenario"])
    for row in rows:
        instance = scenario.sample(summary["seeds"]["first"] + int(row["episode"]))
        result = solve(instance, agents.make(row["controller"]).decide(instance))
        assert float(row["power_w"]) == pytest.approx(result.power.total, rel=1e-12)
    all_on, expert, best = np.array([float(row["power_w"]) for row in rows]).reshape(6, 3).mean(0)
    assert results["all-on"]["vs_lgsbf_percent"]["mean"] == pytest.approx(
        100 * (all_on / expert - 1)
    )
    assert results["lgsbf"]["above_best_known_percent"] == pytest.approx(100 * (expert / best - 1))
    assert 0 <= results["optimal"]["above_floor_percent"] < 0.2
    assert f"{expert:.2f}" in out
    page = Path("run/report.html").read_text()
    assert len(re.findall(r'src="data:image/png', page)) == page.count("src=") == 5


def test_users_controllers_are_counted_charged_and_reported(lgsbf):
    Path("=own<b>$x^$.py").write_text(OWN)
    names = [f"=own<b>$x^$.py:{name}" for name in ("Flaky", "Malformed", "Asleep", "Boastful")]
    code, _, err = lgsbf(f"{SMALL} --out run --controllers lgsbf", *names)
    rows, (_, results) = rows_of("run/results.csv"), summary_of("run")
    assert (code, len(rows)) == (1, 30)
    assert re.search(r"Flaky failed in episode \d: RuntimeError: =odd", err)
    assert "Malformed failed in episode 0: InputError: decision must be a Decision" in err
    assert 0 < results[names[0]]["outage"] < 1
    assert (results["lgsbf"]["outage"], results[names[3]]["solves"]) == (0, 3)
    for row in rows[3::5]:
        uncached = (Scenario.preset("small").sample(int(row["seed"])).group_file >= 10).sum()
        assert float(row["power_w"]) == pytest.approx(
            12 + 19.8 + 3 * uncached * np.log2(1 + 10**0.5)
        )
        assert (row["outage"], row["error"], row["controller"][:2]) == ("1.0", "", "'=")
    assert not re.search("<script>|<b>", Path("run/report.html").read_text())


def test_workers_change_nothing(lgsbf):
    Path("own.py").write_text(OWN)
    names = "random own:Boastful pretrained"
    for workers in (1, 2):
        lgsbf(f"{SMALL} --controllers {names} --workers {workers} --out w{workers}")
    assert rows_of("w1/results.csv") == rows_of("w2/results.csv")


def test_a_run_resumes_and_is_never_overwritten_silently(lgsbf):
    command = f"{SMALL} --controllers lgsbf --out run"
    lgsbf(command)
    whole, journal = rows_of("run/results.csv", drop=()), Path("run/episodes.jsonl")
    assert "already" in lgsbf(command)[1]
    code, _, err = lgsbf(f"{command} --seed 1")
    assert (code, rows_of("run/results.csv", drop=())) == (2, whole)
    assert "different seeds" in err
    Path("run/results.csv").unlink()
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:3]) + lines[3][:40])
    lgsbf(command)
    resumed = rows_of("run/results.csv", drop=())
    assert resumed[:3] == whole[:3]
    assert [row["power_w"] for row in resumed] == [row["power_w"] for row in whole]
    assert lgsbf(f"{command} --seed 1 --overwrite")[0] == 0
    assert rows_of("run/results.csv")[0]["seed"] != whole[0]["seed"]


def test_a_changed_controller_or_a_strangers_file_stops_the_run(lgsbf):
    shutil.copy(ROOT / "examples" / "my_controller.py", "mine.py")
    command = f"{SMALL} --controllers mine.py:DropFaintLinks --out"
    assert lgsbf(command, "run")[0] == 0
    Path("mine.py").write_text(Path("mine.py").read_text().replace("0.02", "0.03"))
    assert "different controllers" in lgsbf(command, "run")[2]
    Path("results.csv").write_text("precious")
    assert lgsbf(command, ".")[0] == 2
    assert Path("results.csv").read_text() == "precious"


def test_a_pool_reports_its_coverage_and_redraws(lgsbf):
    channels = 1e-6 * gaussian(np.random.default_rng(0), 40, 3, 2)
    channels[:7], channels[7:10] = 0, 1e-9
    np.save("pool.npy", channels)
    _, out, _ = lgsbf(
        "evaluate --channels pool.npy --set users=4 --episodes 20 --controllers lgsbf --out run"
    )
    summary, results = summary_of("run")
    assert "7 of 40 positions have no coverage" in out
    assert f"{summary['unservable_draws']} of {20 + summary['unservable_draws']} draws" in out
    assert summary["unservable_draws"] > 0 == results["lgsbf"]["outage"]


def test_a_changing_network_is_scored_over_whole_episodes(lgsbf):
    lgsbf("evaluate --scenario daily --set intervals=5 --episodes 1 --controllers lgsbf --out run")
    (row,) = rows_of("run/results.csv")
    active, watts, switches = np.ones(7, bool), [], 0
    for network in Scenario.preset("daily", intervals=5).episode(int(row["seed"])):
        instance = network.replace(was_active=active)
        decision = agents.make("lgsbf").decide(instance)
        watts.append(solve(instance, decision).power.total)
        switches, active = switches + (decision.active != active).sum(), decision.active
    assert (float(row["power_w"]), int(row["switches"])) == (
        pytest.approx(np.mean(watts)),
        switches,
    )
    assert Image.open("run/day.gif").n_frames == 5


def test_the_interval_matches_the_normal_one():
    values = np.random.default_rng(0).normal(3, 2, 400)
    half = 1.96 * values.std() / 20
    assert estimate(values) == pytest.approx(values.mean() + np.array([0, -half, half]), abs=0.01)
    assert estimate([2.0, 2.0]) == (2, 2, 2)
    assert estimate([2.0]) == (2, None, None)


def test_seeds_for_training_validation_and_testing_never_meet():
    last = TRAINING_SEEDS // 10**6 - 1
    purposes = ("training", "validation", "suite", "evaluation")
    ends = [
        network_seeds(purpose, seed, 10**6)[i]
        for purpose in purposes
        for seed, i in ((0, 0), (last, -1))
    ]
    assert ends == sorted(set(ends))
    assert ends[1] < TRAINING_SEEDS
    seeds = [seed for suite in SUITES.values() for seed in suite.seeds]
    assert len(set(seeds)) == len(seeds)
    assert ends[4] <= min(seeds) < max(seeds) <= ends[5]


# Episodes, the first seed, and the summed log gains of the last network.
PINNED = {
    "aged-v2": (300, 2000030000000, 126.60227),
    "all-round-v1": (614, 2000031000000, 92.737773),
    "paper-v1": (200, 2000000000000, 110.819208),
    "few-users-v1": (100, 2000001000000, 52.173514),
    "many-users-v1": (100, 2000002000000, 173.038468),
    "low-sinr-v1": (100, 2000003000000, 101.591869),
    "high-sinr-v1": (100, 2000004000000, 129.468763),
    "no-cache-v1": (100, 2000005000000, 115.726167),
    "large-cache-v1": (100, 2000006000000, 122.007725),
    "tight-backhaul-v1": (100, 2000007000000, 120.694507),
    "dense-v1": (10, 2000008000000, 344.122923),
    "daily-v1": (20, 2000009000000, 70.33299),
    "partial-v1": (300, 2000010000000, 120.909796),
    "aged-v1": (300, 2000011000000, 109.295867),
    "statistical-v1": (300, 2000012000000, 123.975166),
    "paper-literal-v1": (300, 2000013000000, -21.142391),
    "town-v1": (50, 2000014000000, 292.914531),
    "city-v1": (20, 2000015000000, -4694.982284),
    "queue-v1": (10, 2000040000000, 4.643264),
    "busy-queue-v1": (10, 2000041000000, 45.131775),
    "daily-queue-v1": (10, 2000042000000, 32.416376),
    "sleep-v1": (16, 2000050000000, 20.902978),
    "busy-sleep-v1": (10, 2000051000000, 18.393933),
    "bursty-sleep-v1": (24, 2000052000000, 18.97478),
    "targets-v1": (48, 2000060000000, 26.162253),
    "busy-targets-v1": (24, 2000061000000, 65.438782),
    "bursty-targets-v1": (96, 2000062000000, 32.908852),
    "district-v1": (48, 2000063000000, 25.205349),
}


def first_network(suite, seed):
    """Drawing a city takes a long solve, and its first draws are enough to pin it."""
    if suite.settlement.queues:  # the truth of the first interval in which anybody waits
        simulator = Simulator(suite.settlement.episode(suite.scenario, seed), suite.settlement)
        while not (seen := simulator.view).users:
            simulator.step(all_asleep(seen))
        return simulator.step(all_asleep(seen)).instance
    redraw = not suite.settlement.partial and suite.name != "city-v1"
    scenario = suite.kinds[seed - suite.seeds[0]].scenario(seed) if suite.kinds else suite.scenario
    return scenario.sample(seed, redraw=redraw)


def test_the_suites_are_pinned():
    drawn = {}
    for name, suite in SUITES.items():
        gain = first_network(suite, suite.seeds[-1]).gain
        drawn[name] = suite.episodes, suite.seeds[0], round(np.log10(gain[gain > 0]).sum(), 6)
    assert drawn == PINNED


@pytest.mark.parametrize("suite", SUITES.values(), ids=SUITES)
def test_shipped_references_are_of_todays_networks_and_expert(suite):
    # LGSBF knows no depths of sleep, so it would be far from any target's least power.
    anchors = ["look-ahead"] if suite.scenario.has_targets else [EXPERT, FAST_EXPERT]
    rows = [row for row in suite.reference_rows() if row["controller"] in anchors]
    assert [int(row["seed"]) for row in rows] == list(suite.seeds)
    as_drawn = [row for row in rows if suite.name != "city-v1" or row["redraws"] == "0"]
    for row in as_drawn[:: len(as_drawn) // 5]:
        seed = int(row["seed"])
        truth = truth_of(first_network(suite, seed), seed, 0)
        assert fingerprint(truth) == int(row["fingerprint"])
    quick = not suite.scenario.changes_over_time and suite.scenario.stations == 7
    if quick and suite.truths == 1:
        instance = first_network(suite, suite.seeds[0])
        truth = truth_of(instance, suite.seeds[0], 0)
        cost_w = deliver(truth, agents.make("lgsbf").decide(instance)).cost_w
        assert cost_w == pytest.approx(float(rows[0].get("cost_w", rows[0]["power_w"])), rel=1e-4)


def test_a_suite_supplies_the_expert_and_the_floors(lgsbf):
    lgsbf("evaluate --suite paper --episodes 5 --controllers all-on --out run")
    result = summary_of("run")[1]["all-on"]
    assert (
        0
        < result["vs_lgsbf_percent"]["mean"]
        <= result["above_best_known_percent"]
        <= result["above_floor_percent"]
    )


def test_reproduce_writes_every_published_point(lgsbf):
    code, out, _ = lgsbf("reproduce --episodes 2 --out run")
    rows = rows_of("run/figures.csv")
    assert (code, sum(row["published"] != "" for row in rows)) == (0, 160)
    assert len(list(Path("run").glob("figure-*.png"))) == 7
    assert "Unservable at 12 dB with 15 users" in out

    def curve(figure, controller):
        return [
            float(row["mean"])
            for row in rows
            if (row["figure"], row["controller"]) == (figure, controller)
        ]

    # On the same draws, all-on's cache changes its backhaul power and nothing else.
    assert np.ptp(np.subtract(curve("5a", "all-on"), curve("6b", "all-on"))) < 1e-3
    assert curve("7", "lgsbf")[:6] == curve("5b", "lgsbf")
    claim = next(row for row in rows_of("run/claims.csv") if row["comparison"] == "lgsbf at 4 dB")
    assert float(claim["watts"]) == pytest.approx(curve("4b", "lgsbf")[0] - curve("4a", "lgsbf")[0])


def test_placement_search_caches_a_rarer_file_that_costs_more_to_fetch(lgsbf):
    Path("s.toml").write_text(
        "stations = 2\nusers = 3\npopularity = [11, 10]\nsinr_db = [-10, 10]\ncache_size = 1"
    )
    _, out, _ = lgsbf("place-cache --scenario s.toml --episodes 60 --trials 4 --out run")
    assert Scenario.load("run/scenario.toml").placement == ((1,), (1,))
    assert float(re.search(r"save \S+ \[(\S+),", out)[1]) > 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate --scenario papr", "did you mean 'paper'"),
        ("evaluate --controllers lgbsf", "did you mean 'lgsbf'"),
        ("evaluate --controllers lgsbf lgsbf", "twice"),
        ("evaluate --controllers lgsbf,greedy", "with spaces"),
        ("evaluate --episodes 0", "episodes must be"),
        ("evaluate --episodes many", "invalid int"),
        ("evaluate --workers 0", "workers must be"),
        ("evaluate --seed -1", "seed must be"),
        ("evaluate --set max_power_w=-1", "max_power_w"),
        ("evaluate --set users", "key=value"),
        ("evaluate --channels gone.npz", "gone.npz: no such file"),
        ("evaluate --channel-axes sionna", "needs --channels"),
        ("evaluate --suite paper --seed 1", "--suite fixes"),
        ("evaluate --suite papers-v1", "did you mean 'paper-v1'"),
        ("evaluate --ray-address somewhere", "HOST:PORT"),
        ("evaluate --controllers lgsbf --set sinr_db=50", "cannot be served"),
        ("dataset --env Switch", "did you mean 'SwitchOff'"),
        ("train --method bc", "needs --dataset"),
        ("train --policy cnn", "unknown policy"),
        ("train --env Delivery --search", "needs a SwitchOff"),
        ("scenario huge", "unknown preset"),
    ],
)
def test_bad_input_gets_one_line(lgsbf, line, message):
    Scenario().sample()  # a first use says more, as it compiles
    code, _, err = lgsbf(line)
    assert code == 2
    assert len(err.strip().splitlines()) == 1
    assert message in err


def test_a_large_suite_supplies_the_best_known(lgsbf):
    lgsbf("evaluate --suite town --episodes 1 --controllers all-on --out run")
    known = [row for row in SUITES["town-v1"].reference_rows() if row["episode"] == "0"]
    best_w = min(float(row["power_w"]) for row in known)
    above = 100 * (float(rows_of("run/results.csv")[0]["power_w"]) / best_w - 1)
    assert summary_of("run")[1]["all-on"]["above_best_known_percent"] == pytest.approx(above)


@pytest.mark.parametrize(
    ("flags", "hint"),
    [
        ("--scenario aged", "--suite aged-v2"),
        ("--env Delivery-v1", "--suite partial-v1"),
        ("--scenario aged --set users=4", "--env Delivery-v1"),
    ],
)
def test_training_says_how_to_score_on_its_own_scenario(lgsbf, flags, hint):
    _, out, _ = lgsbf(f"train {flags} --steps 32 --validation-episodes 1 --out run")
    assert out.strip().endswith(hint)
