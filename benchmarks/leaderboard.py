"""Score every entry, and write the tables and charts of docs/results.md: make leaderboard

Finished entries are reused from runs/leaderboard. It reports CPU time, so run nothing else.
"""

import re
import sys
from pathlib import Path

import agents
from agents.benchmark import charts
from agents.benchmark.statistics import Row, score_key
from agents.benchmark.tables import as_markdown

AGED, ALL_ROUND, PAPER = "aged-v2", "all-round-v1", "paper-v1"
# Each controller, as a command names it, and the suites on which it is scored.
ENTRIES = {
    "oneshot-v2": (AGED, ALL_ROUND),
    "oneshot": (AGED, ALL_ROUND),
    "sample-average": (AGED,),
    "sweep,margin_db=2": (AGED, ALL_ROUND),
    "sweep": (AGED, PAPER),
    "pretrained-v2": (PAPER,),
    "lgsbf-tuned,margin_db=1.5": (AGED,),
    "lgsbf-tuned": (AGED, PAPER),
    "lgsbf": (AGED, PAPER),
    "station-policy": (AGED,),
    "station-rule": (AGED,),
    "backhaul-selection": (PAPER,),
    "station-selection": (PAPER,),
    "all-on": (AGED, PAPER),
}
PAGE = Path("docs/results.md")
_TABLE = re.compile(r"(?<=<!-- leaderboard -->\n).*(?=\n<!-- end -->)", re.S)


def scored(name: str, suite: str, workers: int) -> Row:
    folder = Path("runs", "leaderboard", suite, name)
    report = agents.evaluate(name, suite=suite, out=folder, workers=workers)
    return report._summary["results"][0]


def cells(row: Row | None, suite: str) -> list[str]:
    if row is None:
        return [""] * 3
    against = "" if row["controller"] == "lgsbf" else row["vs_lgsbf_percent"].text("+.1f")
    detail = f"{row[score_key(row)].mean:.1f}"
    if suite == ALL_ROUND:
        detail = f"{row['worst_kind']}, {row['worst_kind_percent'].mean:+.0f}"
    return [against, detail, f"{1000 * row['seconds']:.1f}"]


def main(workers: int) -> None:
    rows = {
        suite: {name: scored(name, suite, workers) for name in ENTRIES if suite in ENTRIES[name]}
        for suite in (AGED, ALL_ROUND, PAPER)
    }
    header = ["Controller"]
    for suite, detail in ((AGED, "Cost (W)"), (ALL_ROUND, "Worst kind (%)"), (PAPER, "Power (W)")):
        header += [f"`{suite}` (%)", detail, "CPU (ms)"]
    body = [
        [f"`{name}`", *(cell for suite in rows for cell in cells(rows[suite].get(name), suite))]
        for name in ENTRIES
    ]
    table = as_markdown([header, *body])
    PAGE.write_text(_TABLE.sub(lambda _: table, PAGE.read_text()))
    near = [row for row in rows[AGED].values() if row["controller"] != "all-on"]
    by_kind = list(rows[ALL_ROUND].values())
    figures = {"time-aged": charts.power_against_time(near), "kinds": charts.score_by_kind(by_kind)}
    for name, figure in figures.items():
        Path(f"docs/figures/{name}.png").write_bytes(charts.png(figure))


if __name__ == "__main__":
    main(int(sys.argv[1]))
