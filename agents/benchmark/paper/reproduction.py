"""Run the figures' draws, and write the numbers, the claims and the pictures."""

from pathlib import Path

import numpy as np

from agents.benchmark.charts import png
from agents.benchmark.paper import plots
from agents.benchmark.paper.claims import claim_rows
from agents.benchmark.paper.points import QUANTITIES, Draw, points, settings
from agents.benchmark.statistics import Row, estimate
from agents.benchmark.tables import write_csv
from agents.parallel import Workers
from agents.progress import progress
from agents.run_folder import Journal, claimed
from lgsbf_env import Scenario, __version__
from lgsbf_env.files.atomic import write_atomically
from lgsbf_env.files.scenario_file import as_fields

_OUTPUTS = ("figures.csv", "claims.csv", "draws.jsonl", *(f"figure-{n}.png" for n in plots.TITLES))


def reproduce(
    base: Scenario, seeds: range, folder: Path, workers: Workers, overwrite: bool
) -> tuple[list[Row], list[Row]]:
    """Run or resume. Returns the rows of figures.csv and of claims.csv."""
    run = {"scenario": as_fields(base), "seeds": {"first": seeds[0], "count": len(seeds)}}
    with claimed(folder, "reproduce", run | {"lgsbf_env": __version__}, _OUTPUTS, overwrite):
        journal = Journal(folder / "draws.jsonl")
        done = len(journal.entries)
        with workers.map(Draw(base), seeds[done:]) as draws:
            for draw in progress(draws, "draws", len(seeds), done):
                journal.append(draw)
        measured = dict(zip(settings(), np.transpose(journal.entries, (1, 2, 0)), strict=True))
        rows, values = [], []
        for figure, setting, quantity, published in points():
            *quantities, redraws = measured[setting]
            by_name = dict(zip(QUANTITIES, quantities, strict=True))
            values.append(by_name[quantity])
            rows.append(
                {"figure": figure, **setting._asdict(), "quantity": quantity}
                | estimate(by_name[quantity])._asdict()
                | {"published": published, "draws": len(seeds), "outage": by_name["outage"].mean()}
                | {"unservable_share": redraws.sum() / (redraws.sum() + len(seeds))}
            )
        claims = claim_rows(values)
        for name in plots.TITLES:
            write_atomically(folder / f"figure-{name}.png", png(plots.plot(name, rows)))
        write_csv(folder / "claims.csv", claims)
        write_csv(folder / "figures.csv", rows)
    return rows, claims
