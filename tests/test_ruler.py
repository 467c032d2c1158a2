"""Several truths, several training runs, and several kinds of network."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex
from scipy.stats import bootstrap

import agents
from agents.benchmark.kinds import ALL_ROUND, blocked_links, clustered_masts
from agents.benchmark.statistics import estimate, percent_above
from agents.benchmark.suites import SUITES
from lgsbf_env import Decision, Instance, Scenario


def test_many_truths_reach_the_expected_cost_of_one_rayleigh_link():
    """The gain is exponential. The user is served if 1 W reaches 0 dB, and costs 4 / gain."""
    from scipy.special import exp1

    seen = Instance([[[1.0]]], 1.0, [0], [[1]], 0.0, path_gain=[[2.0]], csi_correlation=0.0)
    report = agents.evaluate(["all-on", "lgsbf"], instances=seen, truths=3000)
    dropped = 1 - np.exp(-1 / 2)
    all_on, expert = report.results.to_dict("records")
    assert all_on["dropped"] == pytest.approx(dropped, abs=0.025)
    assert all_on["transmit_w"] == pytest.approx(4 / 2 * exp1(1 / 2), rel=0.06)
    assert all_on["cost_w"] == pytest.approx(all_on["power_w"] + 50 * all_on["dropped"])
    assert all_on["cost_w"] == expert["cost_w"]


def test_truths_are_said_to_be_idle_on_exact_channels(lgsbf):
    line = "evaluate --scenario small --controllers all-on --episodes 1 --truths 4"
    assert "no effect where the channels are exact: --truths" in lgsbf(line)[2]


def test_one_run_has_the_plain_paired_bootstrap():
    ours, base = np.random.default_rng(0).uniform(1, 2, (2, 50))

    def above(ours, base, axis):
        return 100 * (ours.mean(axis) / base.mean(axis) - 1)

    plain = bootstrap([ours, base], above, paired=True, method="percentile", rng=0)
    assert percent_above(ours, base)[1:] == pytest.approx(plain.confidence_interval)


def test_an_interval_spans_both_runs_and_networks():
    rng = np.random.default_rng(0)
    of_run, of_network = rng.normal(size=(40, 1)), rng.normal(0, 2, 100)
    _, low, high = estimate(of_run + of_network)
    spread = np.sqrt(of_run.var() / 40 + of_network.var() / 100)
    assert (high - low) / 2 == pytest.approx(1.96 * spread, rel=0.05)


def test_each_kind_counts_alike_whatever_its_size():
    kinds = [np.arange(2), np.arange(2, 8)]
    base = np.array([1000.0] * 2 + [10.0] * 6)
    assert percent_above(base * ([1.3] * 2 + [0.9] * 6), base, kinds) == pytest.approx([10] * 3)


def test_runs_share_a_row_and_give_rliables_matrix(lgsbf):
    line = "evaluate --scenario small --episodes 4 --controllers lgsbf --out run"
    assert lgsbf(f"{line} --runs chance random random,seed=1 random,seed=2")[0] == 0
    summary = json.loads(Path("run/summary.json").read_text())
    apart = agents.evaluate(["lgsbf", *(f"random,seed={n}" for n in range(3))], "small", episodes=4)
    expert_w, *runs_w = apart.results["power_w"].to_numpy().reshape(4, 4).T
    assert [row["runs"] for row in summary["results"]] == [1, 3]
    assert summary["results"][1]["power_w"]["mean"] == pytest.approx(np.mean(runs_w))
    assert np.allclose(summary["matrices"]["chance"], expert_w / runs_w)
    assert summary["format_version"] == 3


def test_the_all_round_score_is_the_mean_of_its_kinds():
    report = agents.evaluate("station-rule", suite="all-round-v1", episodes=len(ALL_ROUND) + 3)
    results = report.results
    known = SUITES["all-round-v1"].reference_rows()[: len(results)]
    results["expert_w"] = [float(row["cost_w"]) for row in known]
    means = results.groupby("kind")[["cost_w", "expert_w"]].mean()
    percent = 100 * (means["cost_w"] / means["expert_w"] - 1)
    (row,) = report.summary.to_dict("records")
    assert len(percent) == len(ALL_ROUND)
    assert row["vs_lgsbf_percent"] == pytest.approx(percent.mean())
    assert (row["worst_kind"], row["town_percent"]) == (
        percent.idxmax(),
        pytest.approx(percent["town"]),
    )
    assert report.matrices["station-rule"].shape == (1, len(ALL_ROUND))
    assert "lgsbf,bisect=true stands in" in repr(report)
    assert len(report.chart("kinds").axes[0].get_yticks()) == len(ALL_ROUND)


def test_generated_masts_crowd_and_blocked_links_keep_their_mean():
    rng = np.random.default_rng(0)
    masts = clustered_masts(rng, 19)
    nearest_m = np.sort(np.linalg.norm(masts[:, None] - masts, axis=-1))[:, 1]
    assert np.median(nearest_m) < 0.3 * 346  # the grid's spacing
    channels, gain = blocked_links(rng, rng.uniform(-300, 300, (400, 2)), Scenario().station_xy, 2)
    assert 0.3 < (gain == 0).mean() < 0.7 and gain.any(1).all()
    assert ((abs(channels) ** 2).mean(2)[gain > 0] / gain[gain > 0]).mean() == pytest.approx(
        1, 0.06
    )


def test_a_controller_keeps_its_colour_in_every_chart():
    report = agents.evaluate(["lgsbf", "all-on", "sweep"], "small", episodes=2, csi_correlation=0.7)

    def colours(name):
        figure = report.chart(name)
        labels = [text.get_text() for text in figure.legends[0].get_texts()]
        marks = figure.axes[0].containers
        return {label: to_hex(m[0].get_color()) for label, m in zip(labels, marks, strict=True)}

    assert colours("time") == colours("drops")
    assert len(set(colours("time").values())) == 3


def test_the_pictured_network_is_one_on_which_controllers_differ(tmp_path):
    third = Scenario.preset("small").sample(3 * 10**12 + 2)

    class Picky:
        def decide(self, instance):
            sleeps = np.array_equal(instance.channels, third.channels)
            return Decision([not sleeps, 1, 1], ~instance.cached)

    agents.evaluate(["all-on", Picky], "small", episodes=4, out=tmp_path)
    assert re.search("Episode 2 under each", (tmp_path / "report.html").read_text())
