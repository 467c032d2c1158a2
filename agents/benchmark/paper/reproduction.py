"""Run the figures' draws, and write the numbers, the claims and the pictures."""

from pathlib import Path

import numpy as np

from agents.benchmark.charts import png
from agents.benchmark.paper import plots
from agents.benchmark.paper.claims import claim_rows
from agents.benchmark.paper.points import (
    QUANTITIES,
    Draw,
    Setting,
    control_points,
    plotted_points,
    points,
    settings_of,
)
from agents.benchmark.statistics import Row, estimate
from agents.benchmark.tables import write_csv
from agents.jobs.folder import Outputs, claimed
from agents.jobs.journal import Journal
from agents.jobs.pictures import optional_picture
from agents.jobs.workers import Workers
from lgsbf_env import Scenario, __version__
from lgsbf_env.arrays import Reals
from lgsbf_env.storage import as_fields, write_atomically

_JOURNALS = {"draws.jsonl": plotted_points, "controls.jsonl": control_points}
_OUTPUTS = Outputs(
    work=tuple(_JOURNALS),
    results=("figures.csv", "claims.csv", *(f"figure-{name}.png" for name in plots.TITLES)),
)


def reproduce(
    base: Scenario, seeds: range, folder: Path, workers: Workers, overwrite: bool
) -> tuple[list[Row], list[Row]]:
    """Run or resume. Returns the rows of figures.csv and of claims.csv."""
    run = {
        "scenario": as_fields(base),
        "seeds": {"first": seeds[0], "count": len(seeds)},
        "lgsbf_env": __version__,
    }
    with claimed(folder, "reproduce", run, lambda _: _OUTPUTS, overwrite):
        measured: dict[Setting, Reals] = {}
        for name, chosen in _JOURNALS.items():
            draw = Draw(base, settings_of(chosen()))
            measured |= _measure(draw, seeds, folder / name, workers)
        rows = []
        values = []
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
            with optional_picture(f"figure-{name}.png"):
                write_atomically(folder / f"figure-{name}.png", png(plots.plot(name, rows)))
        write_csv(folder / "claims.csv", claims)
        write_csv(folder / "figures.csv", rows)
    return rows, claims


def _measure(draw: Draw, seeds: range, file: Path, workers: Workers) -> dict[Setting, Reals]:
    """For each of the draw's settings: [quantity, seed]."""
    entries = Journal(file).map(draw, seeds, workers, file.stem, lambda one: np.mean(one, 0)[0])
    return dict(zip(draw.settings, np.transpose(entries, (1, 2, 0)), strict=True))
