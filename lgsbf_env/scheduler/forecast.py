"""Who a decision would serve, and at what transmit power, without a solve.

Admission goes down the queue of users, and each one's fate depends only on those before it. So
does the forecast: a perceptron predicts each user's service from its own signal, and from the load
that those before it are expected to be. Its weights rest on each feature's definition and order.

Stations are numbered here among those that are ready to serve.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.jit import record
from lgsbf_env.jit import step as vectorised_step
from lgsbf_env.jit.lean import allocating, inlined, step
from lgsbf_env.network.derived import Groups, power_gain
from lgsbf_env.network.packed import PackedInstance
from lgsbf_env.scheduler.predictor import AdmissionPredictor, Singles, new_units, predict

FEATURES = 23
OUTPUTS = 2  # of `predict`

_OUT_OF_REACH = 0.1  # of the target, at full power and with no interferer
_NEGLIGIBLE_CHANCE = 0.01
_MOST_LOG = 8.0
_TINY = 1e-30
_BEYOND_ANY_PATIENCE = 2**62

SERVICE = record(
    ("chance", float),  # of being served
    ("full_w", float),  # drawn at the power limit of its stations, by their shares; or 0
    ("snr", float),  # over its target, summed over the stations that serve it
    ("beam_snr", float),  # likewise, if they all beam at it
    ("per_snr_squared", float),  # 1 / snr^2
    ("weakness", float),  # from 0 to 1: how near it is to missing its target
    ("crowding", float),  # by the interferers before it
    ("power_share", float),  # of `full_w`, that it is expected to add
    ("in_queue", int),  # the user at this place
)


class Signals(NamedTuple):
    """What no decision changes. SNRs are at full power, and over the user's target."""

    snr: Reals  # [user, station]: expected of the true channel
    known_snr: Reals  # [user, station]: the part whose direction is known
    parts: Reals  # [station, part, user]: those two, and the known channel's real and imaginary
    group: Ints  # [user]
    patience: Ints  # [user]
    target: Reals  # [user]: SINR, linear
    full_w: Reals  # [station]: drawn at its power limit
    amplitude: Reals  # [user]: the sum of its SNRs' roots, over stations that are not ready too
    antennas: int


_SNR, _KNOWN_SNR, _CHANNEL = range(3)  # in `parts`


@allocating
def signals_of(given: PackedInstance, groups: Groups, ready: Bools, stations: int) -> Signals:
    """`stations` is the number of those that are `ready`."""
    site, present = given.site, given.users
    users, _, antennas = present.channels.shape
    snr, known_snr = np.empty((users, stations)), np.empty((users, stations))
    parts = np.empty((stations, _CHANNEL + 2 * antennas, users))
    target, full_w, amplitude = np.empty(users), np.empty(stations), np.zeros(users)
    rho = site.csi_correlation
    for k in range(users):
        target[k] = groups.sinr[groups.group[k]]
        j = 0
        for station in range(len(ready)):
            per_gain = site.max_power_w[station] / (target[k] * present.noise_w[k])
            known = rho**2 * power_gain(present.channels, k, station) * per_gain
            unknown = (1 - rho**2) * antennas * present.path_gain[k, station] * per_gain
            amplitude[k] += math.sqrt(known + unknown)
            if not ready[station]:
                continue
            full_w[j] = site.amplifier_slope[station] * site.max_power_w[station]
            snr[k, j] = parts[j, _SNR, k] = known + unknown
            known_snr[k, j] = parts[j, _KNOWN_SNR, k] = known
            for a in range(antennas):
                channel = present.channels[k, station, a] * (rho * math.sqrt(per_gain))
                parts[j, _CHANNEL + 2 * a, k] = channel.real
                parts[j, _CHANNEL + 2 * a + 1, k] = channel.imag
            j += 1
    by_user = groups.group, present.patience, target
    return Signals(snr, known_snr, parts, *by_user, full_w, amplitude, antennas)


class Forecast(NamedTuple):
    """The latest forecast, and its working space. The next one redoes only what has changed."""

    service: NDArray  # [user] of `SERVICE`
    features: Singles  # [user, feature]; stale for a user who is out of reach
    awake: Ints  # the awake stations come first
    load: Reals  # [2, station]: the users that it carries so far, and the power that they take
    idle: Reals  # [group]: the chance that none of its users is served so far
    units: Singles  # the predictor's
    active: Bools  # [station]: that it was worked out for
    links: Bools  # [station, group]: likewise
    has_changed: Bools  # [group]: whether its links have, since the forecast before
    is_stale: Bools  # [user]: whether its row of `leaks` is yet to follow its links
    leaks: Reals  # [user k, user i]: E |h_k^H h_i|^2 over the stations that serve k
    sums: Reals  # [user k, 3, user i]: the terms of `leaks`
    summed: Bools  # [user, station]: the links that are in `sums`


@allocating
def new_forecast(
    signals: Signals,
    groups: int,
    predictor: AdmissionPredictor,
    service: NDArray,
    features: Singles,
) -> Forecast:
    """The forecast with every station asleep."""
    users, stations = signals.snr.shape
    for k in range(users):
        own = service[k]
        own.chance = own.full_w = own.snr = own.beam_snr = 0.0
    return Forecast(
        service,
        features,
        np.empty(stations, np.int64),
        np.empty((2, stations)),
        np.empty(groups),
        new_units(predictor),
        np.zeros(stations, np.bool_),
        np.zeros((stations, groups), np.bool_),
        np.empty(groups, np.bool_),
        np.zeros(users, np.bool_),
        np.empty((users, users)),
        np.empty((users, 3, users)),
        np.zeros((users, stations), np.bool_),
    )


@step
def forecast_w(
    signals: Signals, predictor: AdmissionPredictor, active: Bools, links: Bools, out: Forecast
) -> float:
    """The transmit power under `links` [station, group]. `out.service` gets each user's chance."""
    count = 0
    has_same_stations = True
    for j in range(len(active)):
        out.awake[count] = j
        count += active[j]
        has_same_stations &= active[j] == out.active[j]
        out.active[j] = active[j]
    awake = out.awake[:count]
    # Users who are more urgent than all whose links have changed keep their forecast.
    changed_from = _follow_links(signals, links, awake, out) * has_same_stations
    in_reach = _rank(signals, changed_from, out)
    out.load.fill(0.0)
    out.idle.fill(1.0)
    transmit_w = 0.0
    for place in range(in_reach):
        k = out.service[place].in_queue
        m, own = signals.group[k], out.service[k]
        if signals.patience[k] >= changed_from:
            _describe_signal(signals, links, awake, k, out)
            _describe_others(signals, count, place, in_reach, out)
            log_odds, power_share = predict(predictor, out.features[k], out.units)
            own.chance = 1.0 / (1.0 + math.exp(-log_odds))
            own.power_share = own.chance * power_share
        transmit_w += own.power_share * own.full_w
        out.idle[m] *= 1.0 - own.chance
        per_snr = 1.0 / own.snr
        for j in awake:
            share = links[j, m] * signals.snr[k, j] * per_snr
            out.load[0, j] += share * own.chance
            out.load[1, j] += share * own.power_share
    return max(transmit_w, 0.0)


@step
def _follow_links(signals: Signals, links: Bools, awake: Ints, out: Forecast) -> int:
    """Sum the signals of users whose links have changed. Returns the least patience among them."""
    out.has_changed.fill(False)
    for j in range(len(links)):
        for m in range(links.shape[1]):
            out.has_changed[m] |= links[j, m] != out.links[j, m]
            out.links[j, m] = links[j, m]
    least_patience = _BEYOND_ANY_PATIENCE
    for k, m in enumerate(signals.group):
        if not out.has_changed[m]:
            continue
        snr = amplitude = full_w = 0.0
        for j in awake:
            if links[j, m]:
                snr += signals.snr[k, j]
                amplitude += math.sqrt(signals.snr[k, j])
                full_w += signals.snr[k, j] * signals.full_w[j]
        own = out.service[k]
        if max(own.beam_snr, amplitude**2) >= _OUT_OF_REACH:
            least_patience = min(least_patience, signals.patience[k])
        own.snr, own.beam_snr = snr, amplitude**2
        own.full_w = full_w / snr if own.beam_snr >= _OUT_OF_REACH else 0.0
        own.per_snr_squared = 1.0 / (snr**2 + _TINY)
        own.weakness = 1.0 / (1 + own.beam_snr / 4)
        out.is_stale[k] = True
    return least_patience


@step
def _rank(signals: Signals, changed_from: int, out: Forecast) -> int:
    """Queue those in reach in the likely order of admission. Returns their number."""
    service, count = out.service, 0
    for k in range(len(service)):
        if signals.patience[k] >= changed_from:
            service[k].chance = 0.0
        if service[k].beam_snr < _OUT_OF_REACH:
            continue
        if out.is_stale[k]:
            out.is_stale[k] = False
            _fill_leaks(signals, k, out)
        place = count
        while place and _goes_before(signals, service, k, service[place - 1].in_queue):
            service[place].in_queue = service[place - 1].in_queue
            place -= 1
        service[place].in_queue = k
        count += 1
    return count


@inlined
def _goes_before(signals: Signals, service: NDArray, k: int, i: int) -> bool:
    if signals.patience[k] != signals.patience[i]:
        return signals.patience[k] < signals.patience[i]
    return service[k].snr * signals.target[k] > service[i].snr * signals.target[i]


@inlined
def _log(value: float) -> float:
    return min(math.log(value), _MOST_LOG) / 2


@step
def _describe_signal(signals: Signals, links: Bools, awake: Ints, k: int, out: Forecast) -> None:
    """The first eleven features: the user's own signal, and the load on the stations behind it."""
    own, row, antennas = out.service[k], out.features[k], signals.antennas
    serving = known = known_amplitude = variance = users_there = power_there = 0.0
    for j in awake:
        if links[j, signals.group[k]]:
            share = signals.snr[k, j] / own.snr
            serving += 1
            known += signals.known_snr[k, j]
            known_amplitude += math.sqrt(signals.known_snr[k, j])
            variance += share**2 - (signals.known_snr[k, j] / own.snr) ** 2
            users_there += share * out.load[0, j]
            power_there += share * out.load[1, j]
    row[0] = _log(own.beam_snr)
    row[1] = _log(known_amplitude**2 + _OUT_OF_REACH)
    row[2] = own.beam_snr / own.snr / 2  # about half the number of stations that matter
    row[3] = known / own.snr
    row[4] = 2 * math.sqrt(max(variance, 0.0) / antennas)
    row[5] = 2 / (serving * antennas)
    row[6] = serving / len(awake)
    row[7] = 2 / antennas
    row[8] = signals.target[k] / (1 + signals.target[k])
    row[9] = users_there / antennas
    row[10] = 2 * power_there


@vectorised_step  # its loops run over all users
def _fill_leaks(signals: Signals, k: int, out: Forecast) -> None:
    """Add and take away the stations whose links have changed, unless starting anew is quicker."""
    m, summed, leaks = signals.group[k], out.summed[k], out.leaks[k]
    links = changes = 0
    for j in range(len(summed)):
        links += out.links[j, m]
        changes += out.links[j, m] != summed[j]
    if changes >= links:
        summed.fill(False)
        out.sums[k].fill(0.0)
    real, imaginary, blur = out.sums[k, 0], out.sums[k, 1], out.sums[k, 2]
    for j in range(len(summed)):
        if out.links[j, m] == summed[j]:
            continue
        summed[j] = out.links[j, m]
        sign = 1.0 if summed[j] else -1.0
        snr, known = signals.parts[j, _SNR], signals.parts[j, _KNOWN_SNR]
        own_snr, own_known = sign * snr[k], sign * known[k]
        for i in range(len(leaks)):
            blur[i] += own_snr * snr[i] - own_known * known[i]
        for a in range(signals.antennas):
            x, y = signals.parts[j, _CHANNEL + 2 * a], signals.parts[j, _CHANNEL + 2 * a + 1]
            own_x, own_y = sign * x[k], sign * y[k]
            for i in range(len(leaks)):
                real[i] += own_x * x[i] + own_y * y[i]
                imaginary[i] += own_x * y[i] - own_y * x[i]
    per_antenna = 1.0 / signals.antennas
    for i in range(len(leaks)):
        leaks[i] = real[i] ** 2 + imaginary[i] ** 2 + max(blur[i], 0.0) * per_antenna


@step
def _describe_others(
    signals: Signals, awake: int, place: int, in_reach: int, out: Forecast
) -> None:
    """The rest: those before the user, of its own group or not, and those who may fade past it."""
    service = out.service
    k = service[place].in_queue
    own, row = service[k], out.features[k]
    interferers = crowding = worst = squares = noise = fragile = tight = peers = shared = ties = 0.0
    for other_place in range(in_reach):
        i = service[other_place].in_queue
        other = service[i]
        if signals.patience[i] > signals.patience[k]:
            break
        if i == k or (other_place < place and other.chance < _NEGLIGIBLE_CHANCE):
            continue
        of_own, of_other = out.leaks[k, i], out.leaks[i, k]
        both = own.snr * other.snr + _TINY
        if signals.group[i] == signals.group[k]:  # whoever comes later has no chance yet
            peers += other.chance
            shared = max(shared, other.chance * min(of_own * other.per_snr_squared, 1.0))
            continue
        coupling = math.sqrt(of_own * of_other * signals.target[k] * signals.target[i])
        if other_place > place:
            ties += coupling * other.snr / ((coupling + both) * (other.snr + own.snr))
            continue
        # From 0 to 1. At a half, matched beams could just not serve both at any power.
        clash = coupling / (coupling + both)
        felt = other.chance * clash
        interferers += other.chance
        crowding += felt
        worst = max(worst, felt)
        squares += felt * clash
        noise += other.chance * of_other * other.per_snr_squared
        fragile += felt * other.weakness
        tight += felt * other.crowding
    own.crowding = crowding
    other_groups = out.idle[signals.group[k]] - 1.0
    for idle in out.idle:
        other_groups += 1.0 - idle
    row[11] = interferers / (awake * signals.antennas)
    row[12] = other_groups / (awake * signals.antennas)
    row[13] = crowding
    row[14] = 2 * worst
    row[15] = 2 * squares
    row[16] = _log(1 + noise)
    row[17] = 2 * fragile
    row[18] = min(tight, _MOST_LOG)
    row[19] = min(peers, _MOST_LOG) / 2
    row[20] = shared
    row[21] = out.idle[signals.group[k]]
    row[22] = 2 * ties
