"""Builders, and the paper's arithmetic redone without the product's help."""

import csv
import itertools
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import lgsbf_env
from lgsbf_env import Decision, Instance, Scenario, solve

ROOT = Path(__file__).parent.parent
PACKAGES = Path(lgsbf_env.__file__).parent.parent  # ROOT, unless they were installed elsewhere
LGSBF = [sys.executable, "-c", "import sys; from agents.cli.main import main; sys.exit(main())"]


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def plain(channels, requests, sinr_db=5.0, **fields):
    """Unit noise, and every file cached everywhere."""
    channels = np.asarray(channels, complex)
    cache = np.ones((max(requests) + 1, channels.shape[1]), bool)
    return Instance(channels, 1.0, requests, cache, sinr_db, **fields)


def all_on(instance, **options):
    return solve(instance, Decision.all_on(instance), **options)


def doubled(instance, decision, radiated_w, power):
    return type(power)(*(2 * watts for watts in power))


def random_case(seed, preset="paper", **overrides):
    """A network and a decision that may or may not serve it."""
    instance, rng = Scenario.preset(preset, **overrides).sample(seed), np.random.default_rng(seed)
    active = rng.random(instance.stations) < 0.92
    return instance, Decision(active, rng.random(instance.cached.shape) < 0.8)


def audit(instance, decision, beamformers):
    """Assert every constraint of the paper's problem, and return its objective."""
    files = sorted(set(instance.requests.tolist()))
    targets = [10 ** (instance.sinr_db[file] / 10) for file in files]
    for k, file in enumerate(instance.requests):
        heard = [abs(np.vdot(instance.channels[k], beam)) ** 2 for beam in beamformers]
        signal = heard.pop(files.index(file))
        assert signal >= targets[files.index(file)] * (sum(heard) + instance.noise_w[k]) * (
            1 - 1e-6
        )
    total = 0.0
    for j, awake in enumerate(decision.active):
        radiated, traffic = (abs(beamformers[:, j]) ** 2).sum(1), 0.0
        for m, file in enumerate(files):
            fetched = awake and decision.backhaul[j, m] and not instance.cache[file, j]
            assert radiated[m] == 0 or fetched or (awake and instance.cache[file, j])
            traffic += fetched * instance.bandwidth_hz * np.log2(1 + targets[m])
        assert radiated.sum() <= instance.max_power_w[j] * (1 + 1e-6)
        assert traffic <= instance.backhaul_capacity_bps[j] * (1 + 1e-9)
        total += (
            instance.amplifier_slope[j] * radiated.sum() + instance.backhaul_j_per_bit[j] * traffic
        )
        total += awake * (instance.static_w[j] + instance.wake_w[j] * (not instance.was_active[j]))
    return total


def least_power_by_enumeration(instance):
    least = np.inf
    for active in itertools.product([False, True], repeat=instance.stations):
        free = np.argwhere(np.array(active)[:, None] & ~instance.cached)
        for bits in itertools.product([False, True], repeat=len(free)):
            backhaul = np.zeros(instance.cached.shape, bool)
            backhaul[tuple(free.T)] = bits
            least = min(least, solve(instance, Decision(active, backhaul)).power.total)
    return least


def rows_of(path, drop=("seconds",)):
    rows = csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines())
    return [{key: value for key, value in row.items() if key not in drop} for row in rows]


def lessons_of(dataset):
    """How many labelled states cloning takes from it."""
    from agents.training.start import start_of

    return len(start_of({"method": "bc", "dataset": dataset}, None, {}, {}).examples["owner"])


def start(line, folder, **options):
    """The command in a process group of its own."""
    return subprocess.Popen(
        [*LGSBF, *line.split()],
        cwd=folder,
        start_new_session=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def wait_until(condition, process=None):
    """The limit only keeps a broken test from hanging."""
    for _ in range(12_000):
        if condition():
            return
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.02)
    raise AssertionError("the condition never held")


def group_is_gone(process):
    listing = subprocess.run(["ps", "-A", "-o", "pgid=,stat="], capture_output=True, text=True)
    groups = [line.split() for line in listing.stdout.splitlines()]
    assert str(os.getpgid(0)) in [group for group, _ in groups]
    return not any(int(group) == process.pid and state[0] != "Z" for group, state in groups)


# These need depths of sleep, and have tests of their own.
OF_SLEEP = ("timer", "duty-cycle", "look-ahead", "sleep-policy", "sleep-policy-v2")
