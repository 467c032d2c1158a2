"""What can be expected of a network with some stations awake, in closed form and without a solve.

Beamforming has a dual uplink, in which each user sends with the power that its service costs and
the stations receive together. Its covariance, with the unknown part of each channel at its mean,
tells how much of a user's signal each station carries. Arrays start with a batch axis.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Complexes, Reals
from lgsbf_env.observation import COST_W, SINR_UNIT_DB, SNR

Observations = Mapping[str, NDArray[Any]]
TINY = 1e-20
_PRICE_ROUNDS = 4  # far from convergence, which overloaded networks never reach
_MOST_PRICE_W = 30.0
_SECOND_FETCH = 0.5  # how likely a file that is not cached crosses a second link


def share(value: Reals) -> Reals:
    """Of the sum over stations."""
    return value / (value.sum(-1, keepdims=True) + TINY)


def _power(values: Complexes) -> Reals:
    return (values.real**2 + values.imag**2).sum(-1)


def _without_itself(gain: Reals, loudness: Reals) -> Reals:
    """h^H A^-1 h, had A not held that same h (Sherman and Morrison)."""
    return gain / np.maximum(1 - loudness * gain, 1e-6)


class Outlook:
    """Gains are SNRs per watt drawn, and are zero at sleeping stations.

    An edge is [user, station]. A quantity of a user or a station has length 1 on the other axis.
    """

    def __init__(self, seen: Observations, active: Bools) -> None:
        self._read(seen, active)
        self.price_w = self._price_for(self.gain.sum(-1, keepdims=True))
        mostly_cached = (self.cached * share(self.gain)).sum(-1, keepdims=True) > 0.5
        for _ in range(_PRICE_ROUNDS):
            self._receive()
            fetched_gain = np.minimum(self.joint_gain, self.lean_gain)
            self.price_w = self._price_for(np.where(mostly_cached, self.joint_gain, fetched_gain))
        self._apportion()

    def _read(self, seen: Observations, active: Bools) -> None:
        self.seen = seen
        self.member = seen["member"].astype(float)  # [user, group]
        self.present = self.member.sum(-1, keepdims=True)
        self.group_size = np.maximum(self.member @ self.member.sum(1)[..., None], 1)
        self.target = 10 ** (self.member @ seen["sinr"][..., None] * SINR_UNIT_DB / 10)
        self.cached = self.by_edge("cached")

        station = seen["station"].astype(float).transpose(2, 0, 1)[:, :, None]
        static_w, self.wake_w, self.full_power_w = COST_W.read(station[:3])
        self.was_active = station[4]
        self.station_cost_w = static_w + self.wake_w * (1 - self.was_active)

        self.correlation = seen["csi_correlation"].astype(float)[:, None]
        per_watt = active[:, None] / np.maximum(self.full_power_w, TINY)
        self.known_gain = self.correlation**2 * SNR.read(seen["gain"].astype(float)) * per_watt
        mean_gain = SNR.read(seen["path_gain"].astype(float)) * per_watt
        unknown_gain = (1 - self.correlation**2) * mean_gain
        self.gain = self.known_gain + unknown_gain
        self.nearness = share(np.sqrt(self.gain))

        direction = np.ascontiguousarray(seen["direction"], float).view(complex)[..., 0]
        self.antennas = direction.shape[-1]
        self._known = direction * np.sqrt(self.known_gain)[..., None]  # [user, station, antenna]
        self._unknown = unknown_gain / self.antennas

    def by_edge(self, key: str) -> Reals:
        """From an observation's [station, group]."""
        return self.member @ self.seen[key].transpose(0, 2, 1)

    def _price_for(self, gain: Reals) -> Reals:
        return np.minimum(self.target / (gain + TINY), _MOST_PRICE_W) * self.present

    def _receive(self) -> None:
        """Each user's gain against the others: at all stations jointly, and at each one alone."""
        batch, users, stations, antennas = self._known.shape
        flat = self._known.reshape(batch, users, -1)
        self._loudness = self.price_w / np.sqrt(self.group_size)  # a group's users share a beam
        covariance = (flat * self._loudness).transpose(0, 2, 1) @ flat.conj()
        # Stage III will know, and can partly avoid, what is unknown now.
        unknown = (self._loudness / (1 + self.target) * self._unknown).sum(1)
        diagonal = np.arange(stations * antennas)
        covariance[:, diagonal, diagonal] += 1 + unknown.repeat(antennas, -1)

        self._inverse_blocks = self._blocks(inverse := np.linalg.inv(covariance))
        self._beams = (flat @ inverse.transpose(0, 2, 1)).reshape(self._known.shape)
        self._received = (self._known.conj() * self._beams).real.sum((2, 3))[..., None]
        self.joint_quiet = self._trace(self._inverse_blocks)
        self._unknown_received = self._unknown * self.joint_quiet
        self.joint_gain = _without_itself(self._received, self._loudness)
        self.joint_gain += self._unknown_received.sum(-1, keepdims=True)

        local = np.linalg.inv(self._blocks(covariance))
        self.local_quiet = self._trace(local)
        self.alone_gain = _without_itself(self._form(local, self._known), self._loudness)
        self.alone_gain += self._unknown * self.local_quiet
        ranked = np.sort(self.alone_gain, -1)
        self.best_gain = ranked[..., -1:]
        self.second_gain = ranked[..., -2:-1] if stations > 1 else 0 * self.best_gain
        self.lean_gain = self.best_gain + _SECOND_FETCH * self.second_gain

    def _apportion(self) -> None:
        """What each station adds to a user's joint gain, and to the power of its beam."""
        lost = self._form(np.linalg.inv(self._inverse_blocks), self._beams)
        known = _without_itself(np.maximum(self._received - lost, 0), self._loudness)
        unknown = self._unknown_received.sum(-1, keepdims=True) - self._unknown_received
        self.gain_without = known + unknown
        boost = _without_itself(self._received, self._loudness) / (self._received + TINY)
        unknown_beam = self._unknown_received * self.joint_quiet / self.antennas
        self.beam_share = share(_power(self._beams) * boost**2 + unknown_beam)

    def _blocks(self, matrix: NDArray[Any]) -> Complexes:
        """[station, antenna, antenna]: the diagonal blocks."""
        batch, _, stations, antennas = self._known.shape
        return np.einsum("bjajc->bjac", matrix.reshape(batch, stations, antennas, stations, -1))

    @staticmethod
    def _trace(blocks: NDArray[Any]) -> Reals:
        return np.einsum("bjaa->bj", blocks).real[:, None]

    @staticmethod
    def _form(blocks: NDArray[Any], vectors: Complexes) -> Reals:
        """By edge: v^H B v, for the station's block B and the edge's vector v."""
        by_station = vectors.transpose(0, 2, 1, 3)
        applied = by_station @ blocks.transpose(0, 1, 3, 2)
        return (by_station.conj() * applied).real.sum(-1).transpose(0, 2, 1)
