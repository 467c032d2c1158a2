"""What the built-in controllers are made of, for writing your own. docs/controllers.md has a guide.

`links` is always [station, group]: the awake stations that hold each group's file.
"""

from lgsbf_env.beamforming.admission import deliver_roughly
from lgsbf_env.beamforming.compiled import preload
from lgsbf_env.beamforming.effort import EXACT, ROUGH, UNPROVEN
from lgsbf_env.beamforming.metering import solves_so_far
from lgsbf_env.beamforming.result import Beams
from lgsbf_env.beamforming.stage3 import check_solver, solve_links, solve_weighted
from lgsbf_env.errors import UnservableError
from lgsbf_env.network.bits import flatten, pad, split, unpad
from lgsbf_env.network.decision import (
    capacity_can_bind,
    check_fits,
    decision_of,
    overloaded,
    serving_links,
)
from lgsbf_env.network.depths import deepest_of, sink_times_of
from lgsbf_env.network.instance import SINR_RANGE_DB, fingerprint
from lgsbf_env.network.power import backhaul_w, fixed_w, least_backhaul_w, static_w
from lgsbf_env.network.power_fit import on_the_fit
from lgsbf_env.network.reach import expected_snr, nearness
from lgsbf_env.scheduler.planning import dearer_waiting, pricing_among_depths, schedule
from lgsbf_env.scheduler.pricing import Pricing
from lgsbf_env.search.descent import Descent
from lgsbf_env.search.pricing import Prices
from lgsbf_env.search.service import Served, fit_backhaul
from lgsbf_env.search.shedding import shedding
from lgsbf_env.search.trials import BudgetSpentError, Trials

__all__ = [
    "EXACT",
    "ROUGH",
    "SINR_RANGE_DB",
    "UNPROVEN",
    "Beams",
    "BudgetSpentError",
    "Descent",
    "Prices",
    "Pricing",
    "Served",
    "Trials",
    "UnservableError",
    "backhaul_w",
    "capacity_can_bind",
    "check_fits",
    "check_solver",
    "dearer_waiting",
    "decision_of",
    "deepest_of",
    "deliver_roughly",
    "expected_snr",
    "fingerprint",
    "fit_backhaul",
    "fixed_w",
    "flatten",
    "least_backhaul_w",
    "nearness",
    "on_the_fit",
    "overloaded",
    "pad",
    "preload",
    "pricing_among_depths",
    "schedule",
    "serving_links",
    "shedding",
    "sink_times_of",
    "solve_links",
    "solve_weighted",
    "solves_so_far",
    "split",
    "static_w",
    "unpad",
]
