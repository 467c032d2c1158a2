"""Run the examples of the README and the manual: all at smaller sizes, and some as written."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import PACKAGES, ROOT

import agents
from agents.benchmark.suites import SUITES
from lgsbf_env.scenario import PRESETS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDES = ("train-an-agent", "score-a-controller", "clone-an-expert", "change-the-model")
AS_WRITTEN = [ROOT / "README.md", *(ROOT / "docs" / f"{name}.md" for name in GUIDES)]
SMALLER = {
    "evaluate": "--episodes 2 --workers 1",
    "evaluate-beamformers": "--episodes 2 --workers 1",
    "vary": "--episodes 2 --workers 1 --set intervals=5",
    "tune": "--trials 2 --episodes 2 --workers 1 --set intervals=5 max_dropped=1 max_delay_ms=999",
    "dataset": "--episodes 2 --workers 1",
    "train": "--steps 64 --episodes 2 --rounds 1 --epochs 1 --validation-episodes 1 --workers 1",
    "reproduce": "--episodes 1 --workers 1",
    "place-cache": "--episodes 4 --trials 1",
    "scenario": "",
}
SMALLER_CALLS = {
    "evaluate": {"episodes": 2, "workers": 1},
    "evaluate_beamformers": {"episodes": 2, "workers": 1},
    "vary": {"episodes": 2, "workers": 1, "intervals": 5},
    "tune": {"trials": 2, "episodes": 2, "workers": 1, "intervals": 5},
    "record": {"episodes": 2, "workers": 1},
    "train": {"steps": 64, "epochs": 1, "validation_episodes": 1, "workers": 1},
}


def examples_of(page):
    """Python blocks, and the lines of shell blocks that call lgsbf."""
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.S | re.M):
        if language == "python":
            yield code
        else:
            yield from (shlex.split(line) for line in re.findall(r"^lgsbf ([^#\n]*)", code, re.M))


@pytest.mark.filterwarnings("ignore:no effect with method")
@pytest.mark.parametrize("page", [p for p in PAGES if any(examples_of(p))], ids=lambda p: p.name)
def test_the_examples_run(page, lgsbf, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", "")  # an example sets it; this restores it
    shutil.copytree(ROOT / "examples", "examples")
    for name, smaller in SMALLER_CALLS.items():
        call = getattr(agents, name)
        monkeypatch.setattr(agents, name, lambda *a, c=call, s=smaller, **k: c(*a, **k | s))
    # An evaluation that tunes its rivals, or plays a whole day, has no argument for these sizes.
    monkeypatch.setattr("agents.tuning.run._MOST_TRIALS", 2)
    monkeypatch.setattr("agents.tuning.run._usual", lambda *_: 2)
    monkeypatch.setattr("agents.tuning.search.MOST_CONFIRMATIONS", 1)
    for fields in (PRESETS["district"], PRESETS["sleep"], SUITES["targets-v1"].overrides):
        monkeypatch.setitem(fields, "intervals", 5)
    monkeypatch.setattr("agents.benchmark.episode_maps._MOST_FRAMES_OF_A_QUEUE", 2)
    for example in examples_of(page):
        if isinstance(example, str):
            Path("my_agent.py").write_text(example)
            exec(re.sub(r"\.learn\([\d_]+", ".learn(64", example), {})
        else:
            code, _, err = lgsbf("", *example, *SMALLER[example[0]].split())
            assert code == 0, (example, err)


@pytest.mark.slow
@pytest.mark.parametrize("page", AS_WRITTEN, ids=lambda page: page.name)
def test_the_readme_and_the_guides_run_as_written(page, tmp_path):
    """Each example in a process of its own, at its full size."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    command = shutil.which("lgsbf", path=Path(sys.executable).parent)
    for example in examples_of(page):
        line = [sys.executable, "-c", example] if isinstance(example, str) else [command, *example]
        done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, (example, done.stderr[-2000:])
        assert "Warning" not in done.stderr and "warning:" not in done.stderr, example


def test_the_readmes_figures_are_those_of_the_shipped_references():
    table = re.search(r"<!-- results -->\n(.*)<!-- end", PAGES[0].read_text(), re.S)[1].splitlines()
    assert len(table) == 2 + 8
    for line in table[2:]:
        problem, described, *figures = (cell.strip() for cell in line.strip("|").split("|"))
        if problem:
            suite = SUITES[problem.split("`")[1]]
        rows = pd.DataFrame(suite.reference_rows()).set_index("controller")
        own = rows.loc[described.split("`")[1]].apply(pd.to_numeric, errors="coerce")
        if suite.settlement.queues:
            dropped, wait = np.average(own[["dropped", "wait"]], 0, own["requests"])
            expected = own["power_w"].mean(), 100 * dropped, 10 * wait
        else:
            expected = (own["power_w"] + own["sleep_w"]).mean(), 100 * own["outage"].mean(), 0
        assert figures == [
            format(*pair) for pair in zip(expected, (".1f", ".2f", ".0f"), strict=True)
        ]


def test_the_demo_is_the_readmes_example_of_training():
    first = next(each for each in examples_of(ROOT / "README.md") if isinstance(each, str))
    assert (ROOT / "examples" / "quickstart.py").read_text().endswith(f'"""\n\n{first}')


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        if "../lgsbf_env/" in target:
            file = PACKAGES / target.removeprefix("../")
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w-]", "", text.lower().replace(" ", "-")) for text in headings
            ]
