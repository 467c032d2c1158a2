"""Two closed-form beamformers. They give only directions, as `solve` sets the powers."""

import numpy as np
from scipy.linalg import null_space

from lgsbf_env import Decision, Instance
from lgsbf_env.arrays import Complexes
from lgsbf_env.toolkit import serving_links


def matched(instance: Instance, decision: Decision) -> Complexes:
    """Maximum-ratio transmission: aim each beam at its group, whoever else hears it."""
    return _directions(instance, decision, nulls_others=False)


def zero_forcing(instance: Instance, decision: Decision) -> Complexes:
    """Aim each beam at its group, among the directions that no other user hears.

    A group gets no beam if the other users leave no such direction on its stations' antennas.
    """
    return _directions(instance, decision, nulls_others=True)


def _directions(instance: Instance, decision: Decision, nulls_others: bool) -> Complexes:
    links = serving_links(instance, decision.active, decision.backhaul)
    beams = np.zeros((instance.groups, instance.stations, instance.antennas), complex)
    for group, stations in enumerate(links.T):
        if not stations.any():
            continue
        # User k hears rows[k] @ beam, over its noise amplitude.
        rows = instance.unit_noise_channels[:, stations.repeat(instance.antennas)].conj()
        is_member = instance.group == group
        basis = np.eye(rows.shape[1])
        if nulls_others and not is_member.all():
            basis = null_space(rows[~is_member])
        beam = basis @ _aimed_at(rows[is_member] @ basis)
        beams[group, stations] = beam.reshape(-1, instance.antennas)
    return beams


def _aimed_at(rows: Complexes) -> Complexes:
    """The shortest beam that all these users hear equally, or the nearest by least squares."""
    return np.asarray(np.linalg.lstsq(rows, np.ones(len(rows)))[0], complex)
