"""A baseline for distributed control: each station follows a fixed rule on what it knows."""

from dataclasses import dataclass

import numpy as np

from lgsbf_env import Decision, Instance, checks
from lgsbf_env.local_view import LocalViews
from lgsbf_env.toolkit import on_the_fit


@dataclass(frozen=True, kw_only=True)
class StationRule:
    """Fetch a file if one of its users hears this station within `window_db` of the best.

    Sleep if no user hears it best, and its shares of the users' amplitudes sum to less than
    `least_users`. The defaults are tuned on validation networks of `aged`, where every
    threshold for sleep that was tried cost more than it saved.
    """

    window_db: float = 6.0
    least_users: float = 0.0

    def __post_init__(self) -> None:
        checks.number("window_db", self.window_db, 0, 40)
        checks.number("least_users", self.least_users, 0, 1000)

    @on_the_fit
    def decide(self, instance: Instance) -> Decision:
        views = LocalViews(instance)
        own = views.stations()
        wanted = (10 * views.files()["lead"] >= -self.window_db) & views.present
        awake = (2 * own["near_users"] >= self.least_users) | (own["own_users"] > 0)
        return views.decision(awake * (1 + wanted @ 2 ** np.arange(views.slots)))
