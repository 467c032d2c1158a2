"""Load shedding: let a controller that plans for all users plan for those who can be served."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import numpy as np

from lgsbf_env.beamforming.admission import deliver
from lgsbf_env.errors import UnservableError
from lgsbf_env.instance import Instance
from lgsbf_env.network.decision import Decision

Owner = TypeVar("Owner")


def shedding(
    decide: Callable[[Owner, Instance], Decision],
) -> Callable[[Owner, Instance], Decision]:
    """Decorate a `decide` that may raise `UnservableError`.

    If it does, it is called again with only the users who are admitted with everything on.
    """

    @wraps(decide)
    def decide_for_most(self: Owner, instance: Instance) -> Decision:
        try:
            return decide(self, instance)
        except UnservableError:
            everything = Decision.all_on(instance)
        admitted = deliver(instance, everything).admitted
        if admitted.all():
            return everything
        backhaul = np.zeros_like(instance.cached)
        if not admitted.any():
            return Decision(np.zeros(instance.stations, bool), backhaul)
        part = decide_for_most(self, instance.only(admitted))
        backhaul[:, np.unique(instance.group[admitted])] = part.backhaul
        return Decision(part.active, backhaul)

    return decide_for_most
