"""The columns of an evaluation's table: their titles, their formats and what they mean."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from agents.benchmark.statistics import Row
from agents.benchmark.tables import time_unit
from agents.jobs.wording import counted
from lgsbf_env import Scenario

WITH_INTERVAL = " [95%]"  # ends the title of a column that has confidence intervals
_OF_ONE_KIND = ("cost_w", "power_w", "total_w", "above_best_known_percent", "active_stations")
_OF_PRICES = ("cost_w", "power_w", "total_vs_baseline_percent")
_ALL_THAT_IS_DRAWN = "The mean of all that the network draws, as an electricity meter would show."


class Column(NamedTuple):
    title: str
    show: Callable[[Any], str]
    meaning: str

    def cell(self, value: Any) -> str:
        return "" if value is None else self.show(value)


def columns_of(
    summary: Sequence[Row], scenario: Scenario, baseline: str | None
) -> dict[str, Column]:
    """By the summary's key, the columns that apply. `baseline` is a name, unless it is `lgsbf`."""
    first = summary[0]
    every = {
        "controller": Column(
            "controller",
            str,
            "The rule, search or trained agent that decides which base stations sleep, and which"
            " files the others fetch from the core network.",
        ),
        "runs": Column("runs", str, "The number of training runs that the row is the mean of."),
        **_of_power(first, scenario),
        **_of_service(first, scenario),
        **_of_comparisons(baseline or "lgsbf"),
        **_of_behaviour(),
    }
    hidden = _hidden(first, scenario, baseline)
    return {
        key: column
        for key, column in every.items()
        if key not in hidden and any(row.get(key) is not None for row in summary)
    }


def leaderboard(summary: Sequence[Row], columns: dict[str, Column]) -> list[list[str]]:
    """The header, then a row for each controller."""
    body = [[column.cell(row.get(key)) for key, column in columns.items()] for row in summary]
    for cells, row in zip(body, summary, strict=True):
        if row["errors"]:
            cells[0] += f" ({failed_in(row)})"
    return [[column.title for column in columns.values()], *body]


def failed_in(row: Row) -> str:
    return f"failed in {counted(row['errors'], 'episode')}"


def _with_interval(title: str, spec: str, meaning: str, factor: float = 1.0) -> Column:
    return Column(title + WITH_INTERVAL, lambda value: value.times(factor).text(spec), meaning)


def _mean_alone(title: str, spec: str, meaning: str) -> Column:
    return Column(title, lambda value: format(value.mean, spec), meaning)


def _number(title: str, spec: str, meaning: str, factor: float = 1.0) -> Column:
    return Column(title, lambda value: format(factor * value, spec), meaning)


def _of_power(first: Row, scenario: Scenario) -> dict[str, Column]:
    watts = ".2f" if "wait" in first else ".1f"  # in a queue, a tenth of a watt is 1% of the cost
    about_power = (
        "The mean power of the awake stations, of fetching files and of sending them. It leaves"
        " out what the network would draw with every station asleep."
    )
    if "wake_w" in first:
        about_power = f"{_ALL_THAT_IS_DRAWN} That includes sleeping and waking."
    power = _mean_alone("power (W)", ".2f", about_power)
    if "dropped" in first:
        power = _with_interval("power (W)", ".1f", about_power)
    total = _mean_alone("total (W)", ".1f", _ALL_THAT_IS_DRAWN)
    if "meets_targets" in first:
        total = _with_interval("total (W)", watts, _ALL_THAT_IS_DRAWN)
    return {
        "cost_w": _with_interval("cost (W)", watts, _about_cost(first)),
        "power_w": power,
        "total_w": total,
        "kwh_per_day": _with_interval(
            "kWh a day", ".3f", "All that the network draws in a day, in kilowatt-hours."
        ),
    }


def _about_cost(first: Row) -> str:
    charged = "each interval that a request waits, and for each dropped request"
    return (
        f"Power, plus a charge for {charged if 'wait' in first else 'each dropped user'}."
        " A charge is a penalty in watts, which nothing draws."
    )


def _of_service(first: Row, scenario: Scenario) -> dict[str, Column]:
    unit, unit_ms = time_unit(scenario.interval_s)
    about_drops = "The share of the users who were not served."
    if "wait" in first:
        about_drops = "The share of the requests that expired unserved, or found the queue full."
    about_p95 = "The delay that 95% of the requests did not exceed."
    if not scenario.pools_requests:
        about_p95 += " It is found for each episode, and then averaged."
    return {
        "dropped": _with_interval("dropped (%)", ".2f", about_drops, 100),
        "delay_ms": _with_interval(
            f"delay ({unit})",
            ".1f",
            "The mean time from a request's arrival until it is served or dropped.",
            1 / unit_ms,
        ),
        "delay_p95_ms": _with_interval(f"delay, p95 ({unit})", ".0f", about_p95, 1 / unit_ms),
        "meets_targets": Column(
            "meets targets",
            lambda meets: "yes" if meets else "no",
            "Whether its means keep within the service targets. If not, it is not ranked.",
        ),
    }


def _of_comparisons(baseline: str) -> dict[str, Column]:
    paired = "on the same networks. A negative number is a saving."
    return {
        "vs_baseline_percent": _with_interval(
            f"vs {baseline} (%)", "+.1f", f"How far the score is above that of {baseline}, {paired}"
        ),
        "vs_lgsbf_percent": _with_interval(
            "vs lgsbf (%)",
            "+.1f",
            "How far the score is above that of lgsbf (layered group sparse beamforming, the"
            f" published algorithm), {paired}",
        ),
        "total_vs_baseline_percent": _mean_alone(
            f"total vs {baseline} (%)",
            "+.1f",
            f"How far all that the network draws is above what it draws under {baseline}. This is"
            " the difference that an operator would see.",
        ),
        "mbit_per_j": _with_interval(
            "Mbit/J", ".2f", "The megabits delivered for each joule that the network drew."
        ),
        "worst_kind": Column(
            "worst kind", str, "The kind of network on which it does worst against lgsbf."
        ),
        "worst_kind_percent": _mean_alone(
            "there (%)", "+.1f", "How far its score is above that of lgsbf on that kind."
        ),
        "above_best_known_percent": _number(
            "above best (%)", ".1f", "How far the score is above the best known for each network."
        ),
        "above_floor_percent": _number(
            "above floor (%)", ".1f", "How far the score is above a proven lower bound."
        ),
    }


def _of_behaviour() -> dict[str, Column]:
    return {
        "outage": _number(
            "outage (%)",
            ".1f",
            "The share of the decisions that did not serve every user. Each counts as all stations"
            " at full power, fetching every file.",
            100,
        ),
        "active_stations": _number("stations", ".2f", "The mean number of awake stations."),
        "switches": _number(
            "switches", ".1f", "How often a station woke or fell asleep in an episode."
        ),
        "solves": _number(
            "solves", ".1f", "The beamforming problems that it solved for each decision."
        ),
        "seconds": _number("CPU (ms)", ".1f", "The processor time of each decision.", 1000),
    }


def _hidden(first: Row, scenario: Scenario, baseline: str | None) -> set[str]:
    """The columns that would repeat another, or mean little in this run."""
    hidden = set() if baseline else {"vs_baseline_percent"}
    if "meets_targets" in first:
        hidden.update(_OF_PRICES)
    elif "wake_w" in first:  # then the power is the total
        hidden.add("total_w")
    if "wait" in first or not scenario.changes_over_time:
        hidden.add("switches")
    if "dropped" in first:
        hidden.add("outage")
    if "worst_kind" in first:  # watts mean little over networks of many sizes
        hidden.update(_OF_ONE_KIND)
    return hidden
