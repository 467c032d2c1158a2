"""The sentences that open a report: what was run, and who won."""

import math
from collections.abc import Collection, Sequence
from typing import Any

from agents.benchmark.charts import score_name
from agents.benchmark.scenario_words import as_preset, listed, size_of
from agents.benchmark.statistics import Estimate, Row, score_key
from agents.benchmark.tables import duration, time_unit
from agents.jobs.wording import counted
from lgsbf_env import Scenario
from lgsbf_env.simulator import Settlement

FEW_EPISODES = 10  # with fewer, a bootstrap's intervals are too narrow to trust


def what_was_run(summary: dict[str, Any], scenario: Scenario, settlement: Settlement) -> str:
    controllers = counted(len(summary["results"]), "controller")
    count = summary["seeds"]["count"]
    if "instances" in summary:
        return f"This run scored {controllers} on {counted(count, 'saved network')}."
    played = counted(count, "network")
    if settlement.ties_intervals(scenario):
        length = duration(scenario.intervals, scenario.interval_s)
        played = f"{counted(count, 'episode')} of {length}"
    if scenario.spreads_hours:
        played += ", spread over the day,"
    source = f"the suite {summary['suite']}" if summary["suite"] else as_preset(scenario)
    size = size_of(scenario, settlement.queues) if summary["scenario"] else "of several kinds"
    sentence = f"This run scored {controllers} on {played} from {source} ({size})."
    if "meets_targets" in summary["results"][0]:
        sentence += f" The targets were {targets_of(scenario)}."
    return sentence


def targets_of(scenario: Scenario) -> str:
    limits = []
    if scenario.max_dropped is not None:
        limits.append(f"at most {100 * scenario.max_dropped:g}% dropped")
    if scenario.max_delay_ms is not None:
        unit, unit_ms = time_unit(scenario.interval_s)
        limits.append(f"a mean delay of at most {scenario.max_delay_ms / unit_ms:g} {unit}")
    return " and ".join(limits)


def ranked(rows: Sequence[Row], references: Collection[str]) -> list[Row]:
    """The competitors that meet any service targets, best first."""
    competitors = [row for row in rows if row["controller"] not in references]
    return sorted((row for row in competitors if row.get("meets_targets", True)), key=_score)


def winners(ranking: Sequence[Row]) -> list[str]:
    """The first of a `ranked` list, and any that are level with it."""
    return [row["controller"] for row in ranking if math.isclose(_score(row), _score(ranking[0]))]


def who_won(summary: dict[str, Any], references: Collection[str]) -> str:
    rows = summary["results"]
    if not (ranking := ranked(rows, references)):
        cause = "met the targets" if "meets_targets" in rows[0] else "was run"
        return f"No competitor {cause}, so there is no winner."
    best, names, score = ranking[0], winners(ranking), score_name(ranking)
    has_targets = "meets_targets" in best
    if len(rows) == 1:
        did = "met the targets, with" if has_targets else "had"
        return f"{names[0]} {did} a mean {score} of {_figure(best)}."
    among = " among those that met the targets" if has_targets else ""
    result = "won" if len(names) == 1 else "tied"
    return f"{listed(names)} {result}, with the least {score}{among}: {_figure(best)}."


def by_how_much(summary: dict[str, Any], references: Collection[str]) -> str:
    """Say how the next best did, and how the winner compares with the baseline."""
    ranking, baseline = ranked(summary["results"], references), summary["baseline"]
    if len(winners(ranking)) != 1:
        return ""
    best, runners_up = ranking[0], ranking[1:2]
    sentences = [f"Next came {row['controller']}, with {_figure(row)}." for row in runners_up]
    # Only comparisons with the baseline have paired intervals.
    for row in runners_up if best["controller"] == baseline else [best]:
        if (percent := row.get("vs_baseline_percent")) is not None:
            side = "below" if percent.mean < 0 else "above"
            sentences.append(
                f"The score of {row['controller']} is {abs(percent.mean):.1f}% {side} that of"
                f" {baseline}{_doubt(percent, summary['seeds']['count'])}."
            )
    return " ".join(sentences)


def _doubt(percent: Estimate, episodes: int) -> str:
    if episodes < FEW_EPISODES or percent.low is None or percent.high is None:
        return ", on too few episodes to rule out chance"
    return ", which could be chance" if percent.low <= 0 <= percent.high else ""


def _score(row: Row) -> float:
    """Over several kinds of network each counts alike, so watts do not rank them."""
    return float(row["vs_lgsbf_percent" if "by_kind" in row else score_key(row)].mean)


def _figure(row: Row) -> str:
    if "by_kind" in row:
        return f"{_score(row):+.1f}% against lgsbf"
    if "kwh_per_day" in row and score_key(row) == "total_w":
        return f"{_score(row):.2f} W, or {row['kwh_per_day'].mean:.3f} kWh a day"
    return f"{_score(row):.2f} W"
