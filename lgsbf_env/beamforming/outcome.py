"""What a decision comes to."""

from typing import Any, NamedTuple

import numpy as np

from lgsbf_env.arrays import Bools, Complexes, Reals
from lgsbf_env.beamforming.result import Result
from lgsbf_env.network.decision import Decision, links_that_fit
from lgsbf_env.network.power import Power


class Outcome(NamedTuple):
    """A settled interval."""

    instance: Any  # the `Instance` that it was settled on
    decision: Decision
    result: Result | None  # Stage III's, for the admitted users; None if no decision was made
    admitted: Bools  # [user]
    power: Power  # as charged
    cost_w: float  # the score

    @property
    def served(self) -> bool:
        """Whether everybody was."""
        return bool(np.count_nonzero(self.admitted) == len(self.admitted))  # quicker than `all`

    @property
    def fetched(self) -> Bools:
        """[file, station], like `instance.cache`: what has crossed a backhaul link."""
        instance = self.instance
        fetched = np.zeros_like(instance.cache)
        fetched[instance.group_file] = (links_that_fit(instance, self.decision) > instance.cached).T
        return fetched

    @property
    def beamformers(self) -> Complexes | None:
        """[group, station, antenna]."""
        return None if self.result is None else self.result.beamformers

    @property
    def link_power_w(self) -> Reals | None:
        """[station, group]: radiated."""
        return None if self.result is None else self.result.link_power_w
