"""The paper's claims about its figures, each as paired differences that should be positive."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from agents.benchmark.paper.points import (
    COARSE_ONE_LAYER,
    FINE_LGSBF,
    NO_CACHE_LGSBF,
    ONE_LAYER,
    points,
)
from agents.benchmark.statistics import Estimate, Row, estimate
from lgsbf_env.arrays import Reals

# Per-draw values of the one point in a figure that has this controller and these settings.
Lookup = Callable[..., Reals]
_SINRS = (4, 6, 8, 10, 12)
_SIZES = (0, 10, 20, 50, 80, 100)
# For each tau: LGSBF, and its rivals at that same tau.
_COMPARISONS = {
    "1e-3": ("lgsbf", ("all-on", *COARSE_ONE_LAYER)),
    "1e-5": (FINE_LGSBF, ("all-on", *ONE_LAYER)),
}
_SWEEPS = (
    ("4a", "sinr_db", _SINRS),
    ("4b", "sinr_db", _SINRS),
    ("5a", "cache_size", _SIZES),
    ("5b", "cache_size", _SIZES),
)


def _comparisons(at: Lookup) -> Iterator[tuple[str, str, Reals]]:
    for tau, (expert, rivals) in _COMPARISONS.items():
        for figure, axis, values in _SWEEPS:
            for value in values:
                where = {axis: value}
                rival = min(rivals, key=lambda name: at(figure, name, **where).mean())
                difference = at(figure, rival, **where) - at(figure, expert, **where)
                detail = f"{figure}, {axis} {value}: {rival} less it"
                yield f"LGSBF is lowest, all at tau {tau}", detail, difference
    for db in _SINRS:
        saved = at("4b", NO_CACHE_LGSBF, sinr_db=db) - at("4b", "lgsbf", sinr_db=db)
        yield "probabilistic caching beats none", f"lgsbf's saving at {db} dB", saved
    for figure in ("4a", "4b"):
        low, high = (
            at(figure, "all-on", sinr_db=db) - at(figure, "station-selection", sinr_db=db)
            for db in (4, 12)
        )
        yield "station selection nears all-on", f"{figure}: gap at 4 dB less at 12 dB", low - high
    for db in _SINRS:
        difference = at("4b", "lgsbf", sinr_db=db) - at("4a", "lgsbf", sinr_db=db)
        yield "most-popular beats probabilistic", f"lgsbf at {db} dB", difference
    for figure in ("5a", "5b"):
        for size, sign in ((0, 1), (100, -1)):
            stations, backhaul = (at(figure, name, cache_size=size) for name in ONE_LAYER)
            winner = "backhaul" if sign > 0 else "station"
            detail = f"{figure}, cache {size}: the lead of {winner}-selection"
            yield "the one-layer methods cross", detail, sign * (stations - backhaul)
    for size in _SIZES[:4]:
        rival = max(
            (*ONE_LAYER, FINE_LGSBF), key=lambda name: at("6b", name, cache_size=size).mean()
        )
        difference = at("6b", "all-on", cache_size=size) - at("6b", rival, cache_size=size)
        yield "all-on has the most backhaul power", f"cache {size}: less {rival}", difference

    def saving(users: int, energy: float) -> Reals:
        where: dict[str, Any] = {"users": users, "backhaul_j_per_bit": energy}
        return at("7", "lgsbf", cache_size=0, **where) - at("7", "lgsbf", cache_size=100, **where)

    for more, fewer in ((15, 12), (12, 6)):
        detail = f"a full cache's saving, {more} users less {fewer}"
        yield (
            "caching matters more with more users",
            detail,
            saving(more, 1e-7) - saving(fewer, 1e-7),
        )
    detail = "a full cache's saving, 1e-7 J/bit less 5e-8"
    yield "caching matters more with costlier backhaul", detail, saving(15, 1e-7) - saving(15, 5e-8)


def claim_rows(values: list[Reals]) -> list[Row]:
    """`values` has the per-draw values of each of `points()`."""

    def at(figure: str, controller: str, **where: Any) -> Reals:
        wanted = (where | {"controller": controller}).items()
        (found,) = (
            draws
            for point, draws in zip(points(), values, strict=True)
            if point.figure == figure and wanted <= point.setting._asdict().items()
        )
        return found

    rows = []
    for claim, detail, difference in _comparisons(at):
        watts = estimate(difference)
        row = {"claim": claim, "comparison": detail, "watts": watts.mean}
        rows.append(row | {"low": watts.low, "high": watts.high, "verdict": verdict(watts)})
    return rows


def verdict(difference: Estimate) -> str:
    """On the claim that a difference is positive."""
    if difference.low is not None and difference.low > 0:
        return "holds"
    if difference.high is not None and difference.high < 0:
        return "fails"
    return "undecided"


def crossing(rows: list[Row], figure: str) -> float | None:
    """The cache size at which station selection overtakes backhaul selection, interpolated."""
    stations, backhaul = (
        np.array(
            [row["mean"] for row in rows if (row["figure"], row["controller"]) == (figure, name)]
        )
        for name in ONE_LAYER
    )
    lead = backhaul - stations
    if lead[0] > 0 or not (lead > 0).any():
        return None
    after = int((lead > 0).argmax())
    return float(np.interp(0, lead[after - 1 : after + 1], _SIZES[after - 1 : after + 1]))
