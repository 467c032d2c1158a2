"""`oneshot-v2` on kinds of network that its training left out: python -m benchmarks.transfer"""

import time
from typing import Any

import numpy as np

import agents
from agents.benchmark.kinds import AMPLE_BACKHAUL
from agents.benchmark.tables import as_markdown
from agents.jobs.seeds import network_seeds
from lgsbf_env import Instance, Scenario, deliver

USERS_IN_ALL = 1200
TRUTHS = 8
MARGINS_DB = (0, 1, 2, 3)
_CLASSES = {"station_class": ["rrh", *["femto", "micro"] * 3], "drop_w": 200.0}
KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "8 antennas, 14 dB, aged": ("aged", {"antennas": 8, "sinr_db": 14.0}),
    "Radio head, femto and micro stations, aged": ("aged", _CLASSES),
    "At most 2 stations a group, 8 users, 0 dB, aged": (
        "aged",
        {"max_stations_per_group": 2, "users": 8, "sinr_db": 0.0},
    ),
    "`tight-backhaul`, exact": ("tight-backhaul", {}),
    "37 cells, exact": ("paper", {"stations": 37, "users": 80} | AMPLE_BACKHAUL),
}


def scored(name: str, networks: list[Instance]) -> tuple[np.ndarray, float]:
    """Each network's mean cost, on the same truths for all, and a decision's mean CPU seconds."""
    controller = agents.make(name)
    controller.decide(networks[0])  # loads the machine code
    start = time.process_time()
    decisions = [controller.decide(network) for network in networks]
    seconds = (time.process_time() - start) / len(networks)
    costs_w = []
    for number, (network, decision) in enumerate(zip(networks, decisions, strict=True)):
        rng = np.random.default_rng(number)
        truths = [
            network.draw_truth(rng) for _ in range(TRUTHS if network.csi_correlation < 1 else 1)
        ]
        costs_w.append(np.mean([deliver(truth, decision).cost_w for truth in truths]))
    return np.array(costs_w), seconds


def main() -> None:
    table = [["Kind", "Ratio", "`oneshot-v2` (ms)", "`sweep` (ms)"]]
    for kind, (preset, fields) in KINDS.items():
        scenario = Scenario.preset(preset, **fields)
        seeds = network_seeds("evaluation", 0, USERS_IN_ALL // scenario.users)
        networks = [scenario.sample(seed, redraw=False) for seed in seeds]
        margins_db = MARGINS_DB if scenario.csi_correlation < 1 else [0]
        rivals = [scored(f"sweep,margin_db={margin_db}", networks) for margin_db in margins_db]
        theirs_w, their_s = min(rivals, key=lambda rival: rival[0].mean())
        ours_w, our_s = scored("oneshot-v2", networks)
        error = np.std(ours_w - theirs_w, ddof=1) / len(seeds) ** 0.5 / theirs_w.mean()
        ratio = f"{ours_w.mean() / theirs_w.mean():.3f} ± {error:.3f}"
        table.append([kind, ratio, f"{1e3 * our_s:.1f}", f"{1e3 * their_s:.1f}"])
    print(as_markdown(table))


if __name__ == "__main__":
    main()
