"""Score every entry, and write the tables and charts of docs/results.md: make leaderboard

Entries that a suite ships are taken from there, and finished ones from runs/leaderboard. It reports
CPU time, so run nothing else.
"""

import re
import sys
from pathlib import Path

import agents
from agents.benchmark import charts
from agents.benchmark.results_table import ResultsTable
from agents.benchmark.statistics import Row, score_key
from agents.benchmark.suites import SUITES
from agents.benchmark.tables import as_markdown, time_unit

_WITH_TARGETS = ("targets-v1", "busy-targets-v1", "bursty-targets-v1")
_UNDER_TARGETS = ("sleep-policy-v2", "look-ahead", "timer", "duty-cycle")
_OF_SLEEP = ("sleep-policy", "look-ahead", "timer", "duty-cycle", "drift", "no-delay")
_OF_QUEUES = ("queue-policy", "drift", "patient", "sweep", "lgsbf")
_ON_ANY_NETWORK = ("oneshot-v2", "oneshot", "cheapest-answer", "sweep,margin_db=auto")
# By suite: the baseline, and the controllers as a command names them.
ENTRIES = {
    **dict.fromkeys(_WITH_TARGETS, ("look-ahead", _UNDER_TARGETS)),
    "district-v1": ("timer", (*_UNDER_TARGETS, "all-on")),
    **dict.fromkeys(("sleep-v1", "busy-sleep-v1", "bursty-sleep-v1"), ("look-ahead", _OF_SLEEP)),
    "queue-v1": ("drift", _OF_QUEUES),
    "all-round-v1": ("lgsbf,bisect=true", _ON_ANY_NETWORK),
    "aged-v2": (
        "lgsbf",
        (
            *_ON_ANY_NETWORK,
            *("sample-average", "lgsbf-tuned,margin_db=1.5", "lgsbf"),
            *("station-policy", "station-rule", "all-on"),
        ),
    ),
    "paper-v1": (
        "lgsbf",
        (
            *("sweep", "pretrained-v2", "lgsbf-tuned", "lgsbf"),
            *("backhaul-selection", "station-selection", "all-on"),
        ),
    ),
}
PAGE, README = Path("docs/results.md"), Path("README.md")
# The README's table. By suite: a few words on it, and its shipped controllers.
HEADLINES = {
    "paper-v1": ("The paper's: serve 15 users at once from 7 stations", ("lgsbf", "optimal")),
    "targets-v1": (
        "Least power within 1% and 30 ms, on 7 stations",
        ("timer", "look-ahead", "sleep-policy-v2"),
    ),
    "district-v1": (
        "The same through a day, on 13 stations",
        ("all-on", "timer", "sleep-policy-v2"),
    ),
}
_DESCRIBED = {
    "lgsbf": "the paper's algorithm",
    "optimal": "a slow, thorough search",
    "timer": "sleep when idle, tuned",
    "look-ahead": "a rule that plans its wakes, tuned",
    "sleep-policy-v2": "our trained agent",
    "all-on": "nothing is switched off",
}


def scored(name: str, suite: str, baseline: str, workers: int) -> Row:
    shipped = SUITES[suite].reference_rows()
    if own := [row for row in shipped if row["controller"] == name]:
        numbered = [row | {key: int(row[key]) for key in ("episode", "fingerprint")} for row in own]
        return ResultsTable(numbered, shipped, None, [baseline], SUITES[suite].scenario).summary()[
            0
        ]
    folder = Path("runs", "leaderboard", suite, name)
    report = agents.evaluate(name, suite=suite, baseline=baseline, out=folder, workers=workers)
    return report._summary["results"][0]


def cells(row: Row, baseline: str, interval_s: float) -> dict[str, str]:
    shown = {"Controller": f"`{row['controller']}`"}
    has_targets = "meets_targets" in row
    if "worst_kind" in row:
        shown["Worst kind (%)"] = f"{row['worst_kind']}, {row['worst_kind_percent'].mean:+.0f}"
    elif has_targets:
        shown["Power (W)"] = row["total_w"].text(".2f")
    else:
        shown["Score (W)"] = f"{row[score_key(row)].mean:{'.2f' if 'wait' in row else '.1f'}}"
    if "kwh_per_day" in row:
        shown["kWh a day"] = row["kwh_per_day"].text(".3f")
    shown[f"Against `{baseline}` (%)"] = _compared(row, baseline, "vs_baseline_percent")
    if has_targets:
        shown["Dropped (%)"] = row["dropped"].as_percent().text(".2f")
        shown["Delay (ms)"] = row["delay_ms"].text(".1f")
    else:
        total = _compared(row, baseline, "total_vs_baseline_percent")
        shown["Total against it (%)"] = total.partition(" ")[0]
    if "wait" in row and not has_targets:
        unit, unit_ms = time_unit(interval_s)
        shown["Dropped (%)"] = f"{100 * row['dropped'].mean:.2f}"
        shown[f"Delay ({unit})"] = f"{row['delay_ms'].mean / unit_ms:.0f}"
    return shown | {"CPU (ms)": f"{1000 * row['seconds']:.1f}"}


def _compared(row: Row, baseline: str, column: str) -> str:
    if not row.get("meets_targets", True):
        return "misses a target"
    return "" if row["controller"] == baseline or column not in row else row[column].text("+.1f")


def headlines() -> str:
    table = [["Problem", "Controller", "Power (W)", "Dropped (%)", "Delay (ms)"]]
    for suite, (problem, names) in HEADLINES.items():
        for name in names:
            row = scored(name, suite, names[0], workers=1)
            dropped = row["dropped"].mean if "dropped" in row else row["outage"]
            table.append(
                [
                    f"{problem} (`{suite}`)" if name == names[0] else "",
                    f"`{name}`: {_DESCRIBED[name]}",
                    f"{row['total_w'].mean:.1f}",
                    f"{100 * dropped:.2f}",
                    f"{row['delay_ms'].mean if 'delay_ms' in row else 0:.0f}",
                ]
            )
    return as_markdown(table, names=2)


def put(table: str, page: Path, mark: str) -> None:
    marked = re.compile(rf"(?<=<!-- {mark} -->\n).*?(?=<!-- end -->)", re.S)
    page.write_text(marked.sub(lambda _: f"{table}\n", page.read_text(), count=1))


def main(workers: int, suites: list[str]) -> None:
    """With `suites`, only their tables are made anew."""
    rows = {}
    for suite in suites or ENTRIES:
        baseline, names = ENTRIES[suite]
        rows[suite] = [scored(name, suite, baseline, workers) for name in names]
        shown = [cells(row, baseline, SUITES[suite].scenario.interval_s) for row in rows[suite]]
        table = as_markdown([list(shown[0]), *(list(row.values()) for row in shown)])
        put(table, PAGE, suite)
    put(headlines(), README, "results")
    if suites:
        return
    near = [row for row in rows["aged-v2"] if row["controller"] != "all-on"]
    by_kind = charts.score_by_kind(rows["all-round-v1"])
    for name, figure in {"time-aged": charts.power_against_time(near), "kinds": by_kind}.items():
        Path(f"docs/figures/{name}.png").write_bytes(charts.png(figure))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
