"""A rule for a queue: wake stations only for urgent requests, and serve others from those."""

import numpy as np

from agents.classical.by_load import ByLoad, Setting
from agents.classical.sweep import Sweep
from lgsbf_env import Decision, Instance
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.toolkit import expected_snr, on_the_fit

SETTINGS = {
    "lead": Setting(0, 1000, (1.0, 1.0, 3.0), 1, whole=True, follows_load=True),
    "margin_db": Setting(0, 30, (0, 0, 0), 1.5),
    "due_margin_db": Setting(0, 30, (5.0, 5.0, 5.0), 2),
    "take_db": Setting(-100, 100, (8.0, 11.0, 17.0), 3),
    "groups_per_antenna": Setting(0, 1000, (1, 1, 1), 0.25),
    "rush": Setting(0, 2, (0.7, 0.7, 1.0), 0.1),
}
_RUSH_STEP = 0.1
_SOLVES = 12  # for so few users, more find nothing better


class Patient:
    """Lets `sweep` plan for the urgent users alone, and sleeps if there are none.

    Urgent are those who can wait at most `lead` intervals. That grows by one when the queue fills
    the share `rush` of its capacity, and by another with each further tenth.
    The margin is `margin_db`, or `due_margin_db` if anybody is due.

    The awake stations serve whoever wants a cached file anyway. They also fetch for those who
    expect an SNR `take_db` above their target, the most urgent first, up to `groups_per_antenna`.
    """

    def __init__(self, **settings: float) -> None:
        self.settings = ByLoad("patient", SETTINGS, settings)

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        settings = self.settings.at(instance)
        patience = np.zeros(instance.users) if instance.patience is None else instance.patience
        excess = instance.users / (instance.room or np.inf) - settings["rush"]
        urgent = patience <= round(settings["lead"]) + max(0, 1 + excess // _RUSH_STEP)
        backhaul = np.zeros_like(instance.cached)
        if not urgent.any():
            return Decision(np.zeros(instance.stations, bool), backhaul)
        margin_db = settings["margin_db" if patience.all() else "due_margin_db"]
        if instance.csi_correlation == 1:
            margin_db = 0.0
        plan = Sweep(budget=_SOLVES, margin_db=margin_db).decide(instance.only(urgent))
        backhaul[:, np.unique(instance.group[urgent])] = plan.backhaul
        capacity = settings["groups_per_antenna"] * instance.antennas * plan.active.sum()
        _add_non_urgent(
            instance, patience, urgent, plan.active, backhaul, settings["take_db"], capacity
        )
        return Decision(plan.active, backhaul)


def _add_non_urgent(
    instance: Instance,
    patience: Reals,
    urgent: Bools,
    active: Bools,
    backhaul: Bools,
    take_db: float,
    capacity: float,
) -> None:
    """Add fetches for non-urgent users to `backhaul`, until `capacity` groups are served."""
    snr = expected_snr(instance) * active / instance.sinr[instance.group][:, None]
    served = set(instance.group[urgent].tolist())
    for user in np.lexsort((-snr.max(1), patience)):
        group, station = int(instance.group[user]), snr[user].argmax()
        if group in served or len(served) + 1 > capacity:
            continue
        if instance.cached[station, group]:
            if snr[user, station] > 1:
                served.add(group)
            continue
        load_bps = backhaul[station] @ instance.rate_bps + instance.rate_bps[group]
        fits = load_bps <= instance.backhaul_capacity_bps[station]
        if fits and snr[user, station] >= 10 ** (take_db / 10):
            backhaul[station, group] = True
            served.add(group)
