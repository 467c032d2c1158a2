"""From a question to a figure, and whether its claims hold."""

import json
import re

import numpy as np
import pytest
from helpers import rows_of

import agents
from agents.benchmark.latex import as_latex
from agents.benchmark.results_table import ResultsTable
from agents.benchmark.tables import as_markdown
from lgsbf_env import InputError, Scenario

QUEUE = Scenario.preset("queue", stations=3, users=8, patience=3, intervals=15)


class Broken:
    def decide(self, instance):
        raise ValueError("no")


def test_rows_are_paired_with_lgsbf_the_best_rival_or_whoever_is_named():
    static = agents.evaluate(["all-on", "lgsbf"], "small", episodes=3)
    assert static.baseline == "lgsbf"
    assert static.summary["vs_baseline_percent"].equals(static.summary["vs_lgsbf_percent"])
    names = {"lgsbf": "lgsbf", "slow": "sweep", "rival": "drift"}
    queue = agents.evaluate(names, QUEUE, episodes=3)
    assert queue.baseline == "rival" and repr(queue).index("vs rival") < repr(queue).index(
        "vs lgsbf"
    )
    for baseline, label in (("slow", "slow"), ("sweep", "slow"), ("all-on", "all-on")):
        report = agents.evaluate(names, QUEUE, episodes=3, baseline=baseline)
        means = report.results.groupby("controller")[["cost_w", "power_w"]].mean()
        row, (cost_w, power_w), (base_w, base_power_w) = (
            report.summary.loc["rival"],
            means.loc["rival"],
            means.loc[label],
        )
        assert row["vs_baseline_percent"] == pytest.approx(100 * (cost_w / base_w - 1))
        whole = (power_w + 3 * 5.05) / (base_power_w + 3 * 5.05)
        assert row["total_vs_baseline_percent"] == pytest.approx(100 * (whole - 1))


def test_a_suite_lends_its_rival_and_its_expert_and_says_what_is_left():
    report = agents.evaluate(["all-on"], suite="paper-v1", episodes=3)
    (legend,) = report.chart("time").legends
    assert [text.get_text() for text in legend.texts] == ["all-on", "lgsbf (shipped)"]
    assert re.search(r"are \d\.\d% above its proven floor", repr(report))
    report = agents.evaluate(["drift-v2"], suite="queue-v1", episodes=1, baseline="patient")
    assert len(report.results) == 1 and report.summary["vs_baseline_percent"].item() < 0


def test_a_finished_run_can_be_paired_anew(lgsbf, tmp_path):
    line = "evaluate --scenario small --episodes 2 --controllers all-on sweep --out run"
    assert lgsbf(line)[0] == 0
    _, out, err = lgsbf(f"{line} --baseline sweep")
    assert "vs sweep" in out and "reusing 2" in err
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["baseline"] == "sweep"


@pytest.mark.parametrize(
    "scenario", [QUEUE.replace(arrivals=7), Scenario.preset("sleep", stations=3, intervals=15)]
)
def test_a_trace_adds_up_to_the_score(scenario):
    report = agents.evaluate(["patient"], scenario, episodes=1, trace=True)
    row, requests, intervals = report.results.iloc[0], report.requests, report.intervals
    for column in ("cost_w", "power_w"):
        assert intervals[column].sum() / 15 == pytest.approx(row[column])
    assert (
        np.bincount(requests["interval"], minlength=len(intervals)).tolist()
        == intervals["arrived"].tolist()
    )
    assert requests["wait"].mean() == pytest.approx(row["wait"])
    assert 1 - requests["served"].mean() == pytest.approx(row["dropped"])
    assert set(requests["patience"].dropna()) == {scenario.patience}
    served = report.chart("waits").axes[0].lines[0].get_ydata()
    assert served[-1] == pytest.approx(100 * (1 - row["dropped"]))


def test_a_trace_is_written_and_must_be_asked_for(tmp_path):
    aged = Scenario.preset("small", csi_correlation=0.5)
    report = agents.evaluate(["sweep"], aged, episodes=2, truths=3, trace=True, out=tmp_path)
    assert report.intervals["cost_w"].tolist() == pytest.approx(report.results["cost_w"].tolist())
    assert len(rows_of(tmp_path / "requests.csv")) == 12
    with pytest.raises(InputError, match="trace=True"):
        agents.evaluate(["sweep"], aged, episodes=1).requests  # noqa: B018


def test_each_point_of_a_curve_is_an_evaluation_under_one_rule():
    names = {"a_b & 50%": "sweep"}
    curve = agents.vary("csi_correlation", np.array([1.0, 0.5]), names, "small", episodes=3)
    alone = agents.evaluate(names, "small", env="Delivery-v1", episodes=3).summary
    assert curve.summary["cost_w"][0] == alone["cost_w"].item()
    ((line, _, (bars,)),) = curve.chart().axes[0].containers
    rising = curve.summary[["csi_correlation", "cost_w"]].to_numpy()[::-1]
    assert line.get_xydata().tolist() == rising.tolist()
    assert bars.get_segments()[1][:, 1] == pytest.approx(
        alone[["cost_w_low", "cost_w_high"]].iloc[0].tolist()
    )
    assert r"a\_b \& 50\%" in curve.to_latex()


def test_a_curve_resumes_and_grows(lgsbf, tmp_path):
    rest = "--scenario small --episodes 2 --controllers all-on --out curve"
    assert lgsbf(f"vary users 2 3 {rest}")[0] == 0
    code, _, err = lgsbf(f"vary users 2 3 4 {rest}")
    assert code == 0 and err.count("reusing 2") == 2
    assert [row["users"] for row in rows_of(tmp_path / "curve" / "curve.csv")] == ["2", "3", "4"]


@pytest.mark.parametrize(
    ("field", "values", "said"),
    [
        ("user", [1], "users"),
        ("users", [], "list"),
        ("users", 3, "list"),
        ("users", [3, 0], "users"),
        ("users", [3, 3], "same name"),
    ],
)
def test_a_wrong_curve_is_refused_before_any_work(field, values, said, tmp_path):
    with pytest.raises(InputError, match=said):
        agents.vary(field, values, ["all-on"], "small", out=tmp_path / "curve")
    assert not list(tmp_path.iterdir())


def test_names_stay_text_in_latex():
    lines = as_latex([["name", "x (%)"], ["[a]-1\\input{x}~^", "-1.0 [-2.0, +0.5]"]]).splitlines()
    name = r"{}[a]-1\textbackslash{}input\{x\}\textasciitilde{}\textasciicircum{}"
    assert lines[4] == rf"{name} & $-$1.0 [$-$2.0, +0.5] \\"


@pytest.mark.filterwarnings("ignore:mine failed")
def test_a_row_that_holds_forfeits_says_so():
    report = agents.evaluate({"mine": Broken()}, QUEUE, episodes=2)
    assert "mine (failed in 2 episodes)" in repr(report) and "failed" in report.to_latex()
    assert report.results["active_stations"].max() <= 3


@pytest.mark.parametrize("wait_w", [0.02, 1.5, 4.0])
def test_a_rival_that_may_wait_is_no_worse_than_one_that_cannot(wait_w):
    report = agents.evaluate(
        ["drift-v2", "sweep"], "queue", wait_w=wait_w, episodes=2, intervals=100
    )
    patient_w, at_once_w = report.summary["cost_w"]
    assert patient_w < at_once_w


@pytest.mark.parametrize(("correlation", "margin_db"), [(1.0, 0), (0.6, 2.24)])
def test_the_automatic_margin_follows_the_channels(correlation, margin_db):
    instance = Scenario(csi_correlation=correlation).sample(3)
    auto, fixed = (agents.make("sweep", margin_db=each) for each in ("auto", margin_db))
    assert auto.decide(instance) == fixed.decide(instance)


def test_rliables_intervals_cover_the_truth_only_on_matrices_by_kind():
    """Runs differ by 3%. rliable resamples the runs within each task, and takes the mean."""
    rng, runs, networks, trials = np.random.default_rng(0), 10, 40, 60
    covered = {False: 0, True: 0}
    for _ in range(trials):
        expert_w = rng.uniform(60, 80, networks)
        scores = rng.normal(1, 0.03, (runs, 1)) + rng.normal(0, 0.01, (runs, networks))
        watts = [("lgsbf", expert_w), *(("mine", expert_w / score) for score in scores)]
        rows = [
            {"controller": name, "episode": n, "power_w": w[n], "sleep_w": 0, "floor_w": None}
            for n in range(networks)
            for name, w in watts
        ]
        for by_network in covered:
            matrix = ResultsTable(rows, (), "lgsbf", (), Scenario()).matrices(by_network)["mine"]
            drawn = rng.integers(runs, size=(400, *matrix.shape))
            means = matrix[drawn, np.arange(matrix.shape[1])].mean((1, 2))
            low, high = np.percentile(means, [2.5, 97.5])
            covered[by_network] += low < 1 < high
    assert covered[False] > 0.8 * trials and covered[True] < 0.5 * trials


def test_a_column_of_single_digits_still_has_a_markdown_rule():
    assert as_markdown([["a", "7"], ["b", "3"]]).splitlines()[1] == "| -- | -: |"
