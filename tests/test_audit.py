"""A short run of the solver's audit, and that it finds the faults that it looks for."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest

from benchmarks.audit import findings, problems, status_of


@pytest.fixture(scope="module")
def solved():
    return [problem for _, *problem in islice(problems(first_seed=10**6), 400)]


def faults_of(*problem):
    return {finding for finding in findings(*problem) if finding.startswith("FAULT")}


def test_every_pace_and_start_passes(solved):
    assert not set().union(*(faults_of(*problem) for problem in solved))
    statuses = Counter(status_of(cold) for *_, (cold, _, _) in solved)
    assert min(statuses[status] for status in ("optimal", "feasible", "infeasible")) >= 5


def scaled(found, field, by):
    return found._replace(**{field: getattr(found, field) * by})


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda found: scaled(found, "beamformers", 0.999), "a target is missed"),
        (lambda found: scaled(found, "beamformers", 1000), "a power limit is broken"),
        (lambda found: scaled(found, "beamformers", 1.001), "the watts are not the beams'"),
        (lambda found: found._replace(beamformers=found.beamformers + 1e-30), "a missing link"),
        (lambda found: scaled(found, "floor_w", 1.01), "a floor is above beams"),
        (lambda found: found._replace(floor_w=np.inf), "eigenvalues do not confirm"),
        (lambda found: found._replace(power=scaled(found.power, "transmit", 1.01)), "warm and"),
    ],
)
def test_a_planted_fault_is_found(solved, spoil, said):
    instance, links, (cold, *others) = next(
        problem
        for problem in solved
        if status_of(problem[2][0]) == "optimal" and not problem[1].all()
    )
    assert any(said in fault for fault in faults_of(instance, links, [spoil(cold), *others]))
