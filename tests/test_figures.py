"""Curves, fonts and LaTeX tables that are fit for a paper."""

import math
import shutil
import subprocess

import matplotlib
import pytest

import agents
from agents.benchmark.latex import as_latex
from lgsbf_env import InputError, Scenario

QUEUE = Scenario.preset("queue", stations=3, users=6, intervals=3)
RHO = "\N{GREEK SMALL LETTER RHO}"
LABELS = [f"{RHO} = 0.7", "Δλ ≤ 5 µs", "Müller, Dvořák", "省电", "ą þ Я", "a_b & 100% #1 {x} ~^\\"]


def test_a_curve_runs_along_its_field_and_is_written_in_few_digits(tmp_path):
    curve = agents.vary("wait_w", [1.0, 0.1, 0.1 + 0.2], ["drift"], QUEUE, episodes=2, out=tmp_path)
    assert list(curve.chart().axes[0].lines[0].get_xdata()) == [0.1, 0.1 + 0.2, 1.0]
    assert [line[:5] for line in curve.to_latex().splitlines()[4:7]] == ["1.0 &", "0.1 &", "0.3 &"]
    assert (tmp_path / "curve.csv").read_text().splitlines()[3].startswith("0.3,")
    with pytest.raises(InputError, match="same name"):
        agents.vary("wait_w", [0.3, 0.1 + 0.2], ["drift"], QUEUE)


@pytest.mark.parametrize(
    ("field", "values", "shown"),
    [
        ("max_stations_per_group", [None, 2, 1], ["1", "2", "None"]),
        ("backhaul_capacity_bps", [math.inf, 5e7], ["50000000.0", "inf"]),
    ],
)
def test_a_value_that_is_no_place_on_a_scale_comes_last(field, values, shown):
    curve = agents.vary(field, values, ["sweep"], "small", env="Delivery-v1", episodes=2)
    assert [label.get_text() for label in curve.chart().axes[0].get_xticklabels()] == shown


def test_the_command_takes_none_as_a_value(lgsbf):
    flags = "--scenario small --controllers all-on --episodes 1 --env Delivery-v1"
    code, out, _ = lgsbf(f"vary max_stations_per_group 2 none {flags}")
    assert code == 0 and "| None" in out


def test_a_saved_figure_has_true_type_fonts_and_the_settings_stay(tmp_path):
    agents.evaluate(["all-on"], "small", episodes=2).chart().savefig(tmp_path / "figure.pdf")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"/Type3" not in content and b"/FontFile2" in content
    assert matplotlib.rcParams["pdf.fonttype"] == 3


def test_a_run_of_full_length_is_traced(tmp_path):
    agents.evaluate(["timer"], "sleep", episodes=1, trace=True, out=tmp_path)
    assert "depth through time" in (tmp_path / "report.html").read_text()


def test_letters_beyond_ascii_become_commands():
    rows = as_latex([["name"], *([label] for label in LABELS[:3])]).splitlines()[4:7]
    assert rows == [
        r"\ensuremath{\rho} = 0.7 \\",
        r"\ensuremath{\Delta}\ensuremath{\lambda} \ensuremath{\leq} 5 \ensuremath{\mu}s \\",
        r"M\"{u}ller, Dvo\v{r}\'{a}k \\",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_table_with_any_label_compiles(tmp_path):
    everything = ["".join(map(chr, range(n, n + 32))) for n in range(32, 0x500, 32)]
    rows = [[label, "-1.5"] for label in [*LABELS, *everything, "…€→∞\u2014\u201c"]]
    table = as_latex([["name", "W"], *rows])
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(start + table + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout[-800:]
