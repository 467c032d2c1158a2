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
from agents.benchmark.tables import as_markdown

_OF_SLEEP = ("sleep-policy", "look-ahead", "timer", "duty-cycle", "drift", "no-delay")
_OF_QUEUES = ("queue-policy", "drift", "patient", "sweep", "lgsbf")
_ON_ANY_NETWORK = ("oneshot-v2", "oneshot", "cheapest-answer", "sweep,margin_db=auto")
# By suite: the baseline, and the controllers as a command names them.
ENTRIES = {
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
PAGE = Path("docs/results.md")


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


def cells(row: Row, baseline: str) -> dict[str, str]:
    shown = {"Controller": f"`{row['controller']}`"}
    if "worst_kind" in row:
        shown["Worst kind (%)"] = f"{row['worst_kind']}, {row['worst_kind_percent'].mean:+.0f}"
    else:
        shown["Score (W)"] = f"{row[score_key(row)].mean:{'.2f' if 'wait' in row else '.1f'}}"
    is_compared = row["controller"] != baseline
    shown[f"Against `{baseline}` (%)"] = row["vs_baseline_percent"].text("+.1f") * is_compared
    shown["Total (%)"] = f"{row['total_vs_baseline_percent'].mean:+.1f}" * is_compared
    if "wait" in row:
        shown["Wait"] = f"{row['wait'].mean:.1f}"
        shown["Dropped (%)"] = f"{100 * row['dropped'].mean:.2f}"
    return shown | {"CPU (ms)": f"{1000 * row['seconds']:.1f}"}


def main(workers: int) -> None:
    page, rows = PAGE.read_text(), {}
    for suite, (baseline, names) in ENTRIES.items():
        rows[suite] = [scored(name, suite, baseline, workers) for name in names]
        shown = [cells(row, baseline) for row in rows[suite]]
        table = as_markdown([list(shown[0]), *(list(row.values()) for row in shown)])
        marked = re.compile(rf"(?<=<!-- {suite} -->\n).*?(?=<!-- end -->)", re.S)
        page = marked.sub(f"{table}\n".replace("\\", r"\\"), page, count=1)
    PAGE.write_text(page)
    near = [row for row in rows["aged-v2"] if row["controller"] != "all-on"]
    by_kind = charts.score_by_kind(rows["all-round-v1"])
    for name, figure in {"time-aged": charts.power_against_time(near), "kinds": by_kind}.items():
        Path(f"docs/figures/{name}.png").write_bytes(charts.png(figure))


if __name__ == "__main__":
    main(int(sys.argv[1]))
