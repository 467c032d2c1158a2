"""Draw a scenario's networks in turn, by default discarding those that cannot be served."""

import copy
import time

import numpy as np

from lgsbf_env import checks
from lgsbf_env.arrays import Bools, Reals
from lgsbf_env.beamforming.result import Result
from lgsbf_env.checks import frozen
from lgsbf_env.errors import InputError
from lgsbf_env.instance import Instance
from lgsbf_env.network import caching
from lgsbf_env.network.instance import redrawn
from lgsbf_env.network.population import Population, RandomSource, next_population, users_present
from lgsbf_env.network.propagation import ShadowingField
from lgsbf_env.network.purposes import Purpose
from lgsbf_env.network.scenario import ScenarioValue
from lgsbf_env.notices import tell
from lgsbf_env.search.service import serve_all_on

TRAINING_SEEDS = 10**12
"""Seeds from here up are kept for validation and testing. No environment draws one by itself."""
_SILENCE_S = 10.0
# After this many unservable steps from the same users, they are replaced.
_PATIENCE = 20


class Episode:
    """An iterator over a scenario's intervals. Unlike a generator, it can be pickled."""

    def __init__(self, scenario: ScenarioValue, seed: int, redraw: bool = True) -> None:
        self.scenario = scenario
        self.redraw = redraw
        self.intervals = scenario.intervals
        self.seed = checks.seed(seed)
        self.interval = 0
        self.start = scenario.start_of(self.seed)  # as a time of day
        self.chance = RandomSource(self.seed)
        self.cache = self._place_files()
        self.field: ShadowingField | None = None
        if scenario.shadowing_distance_m and scenario.channel_model is None:
            length_m = scenario.shadowing_distance_m
            with self.chance.as_generator() as rng:
                self.field = ShadowingField.draw(rng, scenario.stations, length_m)
        self.population: Population | None = None
        self.proof: Result | None = None  # that the latest interval can be served

    def __iter__(self) -> "Episode":
        return self

    def __next__(self) -> Instance:
        if self.interval >= self.intervals:
            raise StopIteration
        if not self.redraw:
            self.population, instance = self.draw()
            self.interval += 1
            return instance
        for redraws in range(self.scenario.max_redraws + 1):
            now = time.monotonic()
            if redraws <= 1:  # the first draw may have waited for the compiler
                start = told = now
            if now - told > _SILENCE_S:
                told = now
                minutes = (now - start) / (redraws - 1) * (self.scenario.max_redraws - redraws) / 60
                tell(
                    f"{redraws} draws in a row could not be served; trying on for up to"
                    f" {minutes:.0f} min. Fewer users help, and Delivery-v1 redraws nothing"
                )
            population, instance = self.draw(redraws)
            if (served := serve_all_on(instance)) is not None:
                self.population = population
                self.proof = served.result
                self.interval += 1
                return instance
        raise InputError(
            f"the scenario cannot be served: {self.scenario.max_redraws + 1} draws in a row failed"
            " with every station on; lower sinr_db, users or radius_m, or raise max_power_w,"
            " backhaul_capacity_bps, max_stations_per_group or max_redraws"
        )

    def draw(self, redraws: int = 0, everybody: bool = False) -> tuple[Population, Instance]:
        """A candidate for the next interval, servable or not. `everybody` ignores the load."""
        scenario = self.scenario
        before = self.population if redraws < _PATIENCE else None
        population = next_population(scenario, self.chance, self.field, before, scenario.users)
        time_of_day = scenario.time_of_day(self.interval, self.start)
        users = scenario.users if everybody else users_present(scenario, time_of_day)
        return population, self._instance_of(population, users, time_of_day, redraws)

    def draw_by_load(self, users: int, loads: Reals) -> Instance:
        """So many new users, each in a cell that is drawn by `loads` [station]."""
        population = next_population(self.scenario, self.chance, self.field, None, users, loads)
        return self._instance_of(population, users, self.start, 0)

    def _instance_of(
        self, population: Population, users: int, time_of_day: float, redraws: int
    ) -> Instance:
        """With the population's first so many users."""
        scenario = self.scenario
        channels, requests, path_gain, xy = population[:4]
        noise_w = scenario.blank.noise_w
        if users < scenario.users:
            channels, requests, path_gain = channels[:users], requests[:users], path_gain[:users]
            xy, noise_w = None if xy is None else xy[:users], noise_w[:users]
        drawn = {
            "channels": frozen(channels),
            "requests": frozen(requests),
            "path_gain": frozen(path_gain),
            "user_xy": None if xy is None else frozen(xy),
            "noise_w": noise_w,
            "cache": self.cache,
            "time_of_day": time_of_day,
            "redraws": redraws,
        }
        return redrawn(Instance, scenario.blank, drawn)

    def forked(self, seed: int) -> "Episode":
        """The same so far, with other luck from here on."""
        fork = copy.copy(self)
        fork.chance = RandomSource(seed)
        return fork

    def _place_files(self) -> Bools:
        scenario = self.scenario
        if scenario.has_fixed_placement:
            return scenario.blank.cache
        sizes = np.full(scenario.stations, scenario.cache_size)
        # A stream of its own, so that the same seed gives the same users under any caching.
        rng = np.random.default_rng([self.seed, Purpose.CACHES])
        cache = caching.probabilistic(rng, scenario.request_probability, sizes)
        return frozen(np.ascontiguousarray(scenario.with_files_beyond(cache)))
