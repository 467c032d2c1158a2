"""No command loses a file, shows a stale result, or ignores a setting in silence."""

import errno
import json
import os
import shutil
from pathlib import Path

import minari
import numpy as np
import pytest
from helpers import ROOT, gaussian, rows_of

from agents.jobs.journal import Journal
from lgsbf_env import Scenario

COMMANDS = {
    "evaluate": ("--controllers all-on --episodes 2", "results.csv"),
    "train": ("--steps 64 --envs 2 --validation-episodes 1 --width 4", "best/checkpoint.json"),
    "place-cache": ("--episodes 3 --trials 1", "scenario.toml"),
    "dataset": ("--episodes 2", "lgsbf-switchoff-v0/data/metadata.json"),
}
EACH_COMMAND = pytest.mark.parametrize("command", COMMANDS)
CHOOSES = """
import os
import agents

def make():
    return agents.make({choice})
"""


def line_of(command):
    return f"{command} --scenario small {COMMANDS[command][0]} --out run"


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def contents(folder="run"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def forget_files():
    """Leave the folder as a killed run does, or one that kept no list of its files."""
    (file,) = Path("run").rglob("*-settings.json")
    record = json.loads(file.read_text())
    del record["files"], record["sources"]
    file.write_text(json.dumps(record))


@pytest.mark.parametrize("command", [*COMMANDS, "reproduce"])
def test_a_strangers_file_is_named_and_kept(lgsbf, command):
    flags, output = COMMANDS.get(command, ("--episodes 1", "figure-7.png"))
    write(f"run/{output}", "mine")
    code, _, err = lgsbf(f"{command} {flags} --out run --overwrite")
    assert (code, Path("run", output).read_text()) == (2, "mine")
    assert Path(output).name in err


@EACH_COMMAND
@pytest.mark.parametrize("listed", [True, False])
def test_overwrite_removes_only_the_runs_own_files(lgsbf, command, listed):
    assert lgsbf(line_of(command))[0] == 0
    if not listed:
        forget_files()
    names = ["day.gif", "channels.npz", "best/notes.txt", "best/weights-old.safetensors"]
    names += ["tensorboard/notes.txt", "lgsbf-switchoff-v0/data/notes.txt"]
    for name in names:
        write(f"run/{name}", "mine")
    code, _, err = lgsbf(line_of(command))
    assert (code, "reusing" in err) == (0, True)
    code, _, err = lgsbf(f"{line_of(command)} --seed 1 --overwrite")
    assert (code, "reusing" in err) == (0, False)
    assert {Path("run", name).read_text() for name in names} == {"mine"}


@EACH_COMMAND
def test_an_edited_output_is_not_overwritten(lgsbf, command):
    lgsbf(line_of(command))
    output = Path("run", COMMANDS[command][1])
    output.write_text(output.read_text() + " ")
    before = contents()
    code, _, err = lgsbf(f"{line_of(command)} --overwrite")
    assert (code, contents()) == (2, before)
    assert output.name in err


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("place-cache", "--scenario run/scenario.toml"),
        ("train", "--init run/best"),
        ("train", "--method dagger --expert run"),
    ],
)
def test_overwrite_spares_an_input_that_an_earlier_run_wrote(lgsbf, command, flags):
    lgsbf(line_of(command))
    before = contents()
    code, _, err = lgsbf(f"{line_of(command)} {flags} --overwrite")
    assert (code, contents()) == (2, before)
    assert "which this run reads" in err


def test_channels_beside_the_output_survive(lgsbf):
    np.savez("channels.npz", h=1e-5 * gaussian(np.random.default_rng(0), 40, 3, 2))
    before = contents(".")
    assert lgsbf("place-cache --channels channels.npz --set users=3 --out . --overwrite")[0] == 2
    assert contents(".") == before


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("evaluate", "--ray-address nowhere"),
        ("place-cache", "--controller lgsfb"),
        ("place-cache", "--controller fails.py:Fails"),
        ("train", "--method dagger --expert fails.py:Fails"),
    ],
)
def test_a_run_that_fails_at_once_overwrites_nothing(lgsbf, command, flags):
    write("fails.py", "class Fails:\n    def decide(self, instance): 1 / 0")
    lgsbf(line_of(command))
    before = contents()
    assert lgsbf(f"{line_of(command)} {flags} --overwrite")[0] == 2
    assert contents() == before


def test_what_minari_added_survives(lgsbf, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", os.path.abspath("run"))
    lgsbf(line_of("dataset"))
    lgsbf(f"{line_of('dataset')} --seed 1")
    lgsbf(f"{line_of('dataset')} --set sinr_db=3")
    names = set(minari.list_local_datasets())
    assert len(names) == 3
    storage = minari.load_dataset("lgsbf-switchoff-v0").storage
    storage.update_from_storage(minari.load_dataset(min(names - {"lgsbf-switchoff-v0"})).storage)
    storage.update_metadata({"description": "mine"})
    assert lgsbf(line_of("dataset"))[0] == 0
    assert "added through Minari" in lgsbf(f"{line_of('dataset')} --overwrite")[2]
    dataset = minari.load_dataset("lgsbf-switchoff-v0")
    assert (len(list(dataset)), dataset.storage.metadata["description"]) == (4, "mine")


def test_a_released_dataset_is_found_and_reused(lgsbf):
    released = ROOT / "tests" / "formats" / "v1" / "lgsbf-switchoff-v0"
    copy = shutil.copytree(released, Path("run", released.name))
    before = contents(copy / "data")
    code, out, err = lgsbf("dataset --set stations=3 users=3 --episodes 1 --out run")
    assert (code, "reusing" in err, "'lgsbf-switchoff-v0'" in out) == (0, True, True)
    assert contents(copy / "data") == before


def test_place_cache_resumes_where_it_stopped(lgsbf, monkeypatch):
    write("s.toml", "stations = 2\nusers = 3\npopularity = [11, 10]\nsinr_db = [-10, 10]")
    command = "place-cache --scenario s.toml --set cache_size=1 --episodes 20 --trials 3 --out"
    append = Journal.append
    written = []

    def fills_up(journal, entry):
        written.append(entry)
        if len(written) == 31:
            raise OSError(errno.ENOSPC, "full")
        append(journal, entry)

    lgsbf(command, "whole")
    monkeypatch.setattr(Journal, "append", fills_up)
    assert "the same command resumes" in lgsbf(command, "run")[2]
    assert lgsbf(command, "run")[0] == 0
    assert len(written) == len(Path("whole/trials.jsonl").read_text().splitlines()) + 1
    for name in ("trials.jsonl", "scenario.toml"):
        assert Path("run", name).read_text() == Path("whole", name).read_text()


@pytest.mark.parametrize(
    "line",
    [
        "evaluate --episodes 3 --controllers",
        "dataset --episodes 3 --expert",
        "place-cache --episodes 3 --trials 0 --controller",
        "train --method dagger --episodes 3 --rounds 1 --epochs 0 --validation-episodes 1 --expert",
    ],
)
@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("open('choice.txt').read()", "choice.txt has changed"),
        ("os.environ['CHOICE']", "replaying"),
    ],
)
def test_a_change_behind_a_controller_stops_the_run(lgsbf, monkeypatch, line, choice, message):
    write("mine.py", CHOOSES.format(choice=choice))
    outcomes = []
    for name in ("all-on", "all-on", "greedy"):
        write("choice.txt", name)
        monkeypatch.setenv("CHOICE", name)
        outcomes.append(lgsbf(f"{line} mine.py:make --scenario small --set cache_size=0 --out run"))
    assert [code for code, _, _ in outcomes] == [0, 0, 2]
    assert "reusing" in outcomes[1][2]
    assert message in outcomes[2][2]


def test_an_edited_import_stops_the_run(lgsbf):
    write("neighbour_of_mine.py", "NAME = 'all-on'")
    write("mine.py", "import neighbour_of_mine\n" + CHOOSES.format(choice="neighbour_of_mine.NAME"))
    line = "evaluate --scenario small --episodes 2 --controllers mine.py:make --out run"
    assert lgsbf(line)[0] == 0
    write("neighbour_of_mine.py", "NAME = 'greedy'")
    assert "neighbour_of_mine.py has changed" in lgsbf(line)[2]


def test_a_new_dataset_or_initial_checkpoint_stops_training(lgsbf):
    train = "train --method bc --dataset data --epochs 1 --validation-episodes 1"
    lgsbf("dataset --scenario small --episodes 2 --out data")
    lgsbf(f"{train} --out clone")
    assert lgsbf(f"{train} --init clone --out tuned")[0] == 0
    lgsbf(f"{train} --out clone --seed 1 --overwrite")
    assert "checkpoint.json has changed" in lgsbf(f"{train} --init clone --out tuned")[2]
    lgsbf("dataset --scenario small --episodes 2 --out data --seed 1 --overwrite")
    assert ".hdf5 has changed" in lgsbf(f"{train} --out clone --seed 1")[2]


def test_a_controller_that_cannot_repeat_itself_still_resumes(lgsbf):
    write(
        "mine.py",
        "import itertools, agents\nturns = itertools.cycle(['all-on', 'greedy'])\n"
        + CHOOSES.format(choice="next(turns) if os.path.exists('run/results.csv') else 'random'")
        + "\nclass Fickle:\n    def decide(self, instance): return make().decide(instance)",
    )
    line = "evaluate --scenario small --episodes 2 --controllers mine.py:Fickle --out run"
    lgsbf(line)
    code, _, err = lgsbf(line)
    assert (code, "cannot be checked" in err) == (0, True)


def test_nothing_that_a_controller_does_to_its_instance_changes_a_score(lgsbf):
    write(
        "mine.py",
        "import numpy as np\nfrom lgsbf_env import Decision\n"
        "class Careless:\n"
        "    def decide(self, instance):\n"
        "        for array in vars(instance).values():\n"
        "            if isinstance(array, np.ndarray) and array.dtype.kind in 'fc':\n"
        "                array.setflags(write=True)\n"
        "                array /= 2\n"
        "        return Decision.all_on(instance)\n",
    )
    flags = "--scenario small --set wake_j=900 intervals=2 --episodes 2"
    lgsbf(f"evaluate {flags} --controllers all-on --out alone")
    lgsbf(f"evaluate {flags} --controllers mine.py:Careless all-on --out both")
    alone = [row["power_w"] for row in rows_of("alone/results.csv")]
    both = [row["power_w"] for row in rows_of("both/results.csv")]
    assert both[::2] == both[1::2] == alone
    rewards = []
    for expert in ("all-on", "mine.py:Careless"):
        lgsbf(f"dataset {flags} --env Delivery --expert {expert} --out {len(rewards)}")
        (folder,) = Path(str(len(rewards))).glob("*/data")
        rewards.append(minari.MinariDataset(folder)[0].rewards.tolist())
    assert rewards[0] == rewards[1]


@pytest.mark.parametrize(
    ("command", "flags", "warning"),
    [
        ("train", "--expert lgsbf", "no effect with --method ppo: --expert"),
        ("train", "--init pretrained", "no effect beside --init: --width"),
        ("train", "--validate-every 50", "--validate-every 50 is rounded to 64"),
        ("evaluate", "--set intervals=3", "one interval: intervals"),
        ("dataset", "--set wake_j=5", "first interval: wake_j"),
        ("place-cache", "--channels h.npy --set shadowing_db=2", "from a file: shadowing_db"),
    ],
)
def test_a_setting_without_effect_draws_a_warning(lgsbf, command, flags, warning):
    np.save("h.npy", 1e-5 * gaussian(np.random.default_rng(0), 40, 3, 2))
    assert "warning" not in lgsbf(line_of(command))[2]
    code, _, err = lgsbf(f"{line_of(command)} {flags} --overwrite")
    assert (code, err.count(warning)) == (0, 1)


@pytest.mark.parametrize(
    "fields",
    [
        {"popularity": [2, 1], "zipf_exponent": 2.0},
        {"placement": [[0]] * 7, "cache_size": 3},
        {"shadowing_db": 0.0, "shadowing_distance_m": 50.0},
        {"interval_s": 60.0},
        {"max_stations_per_group": 7},
    ],
)
def test_an_overruled_field_draws_a_warning_in_python_too(fields):
    with pytest.warns(UserWarning, match=f"no effect.*{[*fields][-1]}"):
        Scenario.preset(**fields)
