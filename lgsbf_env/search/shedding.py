"""Let a controller that plans for everybody cope with a network where that cannot be done."""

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
    """Decorates a `decide` that may raise `UnservableError`.

    It is then asked again, about just the users whom all-on admits.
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
