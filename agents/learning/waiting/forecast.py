"""Who a decision would serve, and at what transmit power, without a solve.

Admission goes down the line of users, and each one's fate depends only on those before it. So does
the forecast: a small perceptron judges each user by its own signal, and by the load that those
before it are expected to be. The weights rest on each feature's definition, and on their order.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.learning.perceptron import Perceptron
from lgsbf_env import Instance
from lgsbf_env._internal import inlined, reach, record, step
from lgsbf_env.arrays import Bools, Complexes, Ints, Reals

FEATURES = 23
OUTPUTS = 2  # the log-odds of being served, and the share of a station's full power that it adds
Singles = NDArray[np.float32]

_OUT_OF_REACH = 0.1  # of the target, at full power and with no rival
_NEGLIGIBLE_CHANCE = 0.01
_MOST_LOG = 8.0
_TINY = 1e-30

SERVICE = record(
    ("chance", float),  # of being served
    ("full_w", float),  # drawn at the power limit of its stations, by their shares; or 0
    ("snr", float),  # over its target, summed over the stations that serve it
    ("beam_snr", float),  # likewise, if they all beam at it
    ("crowding", float),  # by the rivals before it
    ("in_line", int),  # the user at this place
)


class Signals(NamedTuple):
    """What no decision changes. SNRs are at full power, and over the user's target."""

    snr: Reals  # [user, station]: expected of the true channel
    known_snr: Reals  # [user, station]: the part whose direction is known
    products: Complexes  # [user, user, station]: of the known parts of two channels
    group: Ints  # [user]
    patience: Ints  # [user]
    target: Reals  # [user]: SINR, linear
    full_w: Reals  # [station]: drawn at its power limit
    antennas: int

    @classmethod
    def of(cls, instance: Instance) -> "Signals":
        target = instance.sinr[instance.group]
        per_gain = instance.max_power_w / target[:, None]
        known, unknown = reach.known_and_unknown(
            instance.gain, reach.mean_gain(instance), instance.csi_correlation
        )
        scale = instance.csi_correlation * np.sqrt(per_gain / instance.noise_w[:, None])
        channels = instance.channels * scale[..., None]
        return cls(
            (known + unknown) * per_gain,
            known * per_gain,
            np.einsum("kja,ija->kij", channels.conj(), channels, order="C"),
            instance.group,
            patience_of(instance),
            target,
            instance.amplifier_slope * instance.max_power_w,
            instance.antennas,
        )


def patience_of(instance: Instance) -> Ints:
    """[user]. Outside a queue, everybody is due."""
    return np.zeros(instance.users, int) if instance.patience is None else instance.patience.copy()


class Judge(NamedTuple):
    """A perceptron of two hidden layers. Each is [input, output], with the bias as its last row."""

    first: Singles
    second: Singles
    last: Singles

    @classmethod
    def of(cls, perceptron: Perceptron) -> "Judge":
        stacked = (np.vstack([weight.T, bias]) for weight, bias in perceptron.layers)
        return cls(*(np.ascontiguousarray(layer, np.float32) for layer in stacked))


class Forecast(NamedTuple):
    """The latest one, and room for working it out."""

    service: NDArray  # [user] of `SERVICE`
    features: Singles  # [user, feature]; stale for a user who is out of reach
    awake: Ints  # the stations, as far as `forecast_w` is told
    load: Reals  # [2, station]: the users that it carries so far, and the power that they take
    idle: Reals  # [group]: the chance that none of its users is served so far
    units: Singles  # [layer, unit]


def new_forecast(signals: Signals, groups: int, judge: Judge) -> Forecast:
    users, stations = signals.snr.shape
    return Forecast(
        np.zeros(users, SERVICE),
        np.zeros((users, FEATURES), np.float32),
        np.zeros(stations, np.int64),
        np.zeros((2, stations)),
        np.zeros(groups),
        np.zeros((3, max(judge.first.shape[1], judge.second.shape[1], OUTPUTS)), np.float32),
    )


@step
def forecast_w(signals: Signals, judge: Judge, active: Bools, links: Bools, out: Forecast) -> float:
    """The transmit power under `links` [station, group]. `out.service` gets each user's chance."""
    count = 0
    for j in range(len(active)):
        out.awake[count] = j
        count += active[j]
    awake = out.awake[:count]
    out.load.fill(0.0)
    out.idle.fill(1.0)
    in_reach = _line_up(signals, links, awake, out.service)
    transmit_w = 0.0
    for place in range(in_reach):
        k = out.service[place].in_line
        m, own = signals.group[k], out.service[k]
        _describe_signal(signals, links, awake, k, out)
        _describe_others(signals, links, awake, place, in_reach, out)
        _apply(judge.first, out.features[k], out.units[0], -math.inf)
        _apply(judge.second, out.units[0], out.units[1], 0.0)
        _apply(judge.last, out.units[1], out.units[2], 0.0)
        own.chance = 1.0 / (1.0 + math.exp(-out.units[2, 0]))
        power_share = own.chance * out.units[2, 1]
        transmit_w += power_share * own.full_w
        out.idle[m] *= 1.0 - own.chance
        for j in awake:
            share = links[j, m] * signals.snr[k, j] / own.snr
            out.load[0, j] += share * own.chance
            out.load[1, j] += share * power_share
    return max(transmit_w, 0.0)


@step
def _line_up(signals: Signals, links: Bools, awake: Ints, service: NDArray) -> int:
    """Rank those in reach as admission is likely to. Returns their number."""
    count = 0
    for k in range(len(service)):
        snr = amplitude = full_w = 0.0
        for j in awake:
            if links[j, signals.group[k]]:
                snr += signals.snr[k, j]
                amplitude += math.sqrt(signals.snr[k, j])
                full_w += signals.snr[k, j] * signals.full_w[j]
        own = service[k]
        own.chance = own.full_w = 0.0
        own.snr = snr
        own.beam_snr = amplitude**2
        if own.beam_snr < _OUT_OF_REACH:
            continue
        own.full_w = full_w / snr
        place = count
        while place and _goes_before(signals, service, k, service[place - 1].in_line):
            service[place].in_line = service[place - 1].in_line
            place -= 1
        service[place].in_line = k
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


@inlined
def _leaks(signals: Signals, links: Bools, awake: Ints, k: int, i: int) -> tuple[float, float]:
    """E |h_k^H h_i|^2 over the stations that serve k, and over those that serve i."""
    at_k = at_i = 0j
    blur_k = blur_i = 0.0
    for j in awake:
        blur = signals.snr[k, j] * signals.snr[i, j]
        blur -= signals.known_snr[k, j] * signals.known_snr[i, j]
        if links[j, signals.group[k]]:
            at_k += signals.products[k, i, j]
            blur_k += blur
        if links[j, signals.group[i]]:
            at_i += signals.products[k, i, j]
            blur_i += blur
    return (
        at_k.real**2 + at_k.imag**2 + blur_k / signals.antennas,
        at_i.real**2 + at_i.imag**2 + blur_i / signals.antennas,
    )


@step
def _describe_others(
    signals: Signals, links: Bools, awake: Ints, place: int, in_reach: int, out: Forecast
) -> None:
    """The rest: mates and rivals before the user, and rivals that fading may put before it."""
    service = out.service
    k = service[place].in_line
    own, row = service[k], out.features[k]
    rivals = crowding = worst = squares = noise = frail = tight = mates = shared = ties = 0.0
    for other_place in range(in_reach):
        i = service[other_place].in_line
        other = service[i]
        if signals.patience[i] > signals.patience[k]:
            break
        if i == k or (other_place < place and other.chance < _NEGLIGIBLE_CHANCE):
            continue
        of_own, of_other = _leaks(signals, links, awake, k, i)
        both = own.snr * other.snr
        if signals.group[i] == signals.group[k]:  # whoever comes later has no chance yet
            mates += other.chance
            shared = max(shared, other.chance * min(of_own / other.snr**2, 1.0))
            continue
        # From 0 to 1. At a half, matched beams could just not serve both at any power.
        clash = math.sqrt(of_own * of_other * signals.target[k] * signals.target[i])
        clash /= clash + both + _TINY
        if other_place > place:
            ties += clash * other.snr / (other.snr + own.snr)
            continue
        felt = other.chance * clash
        rivals += other.chance
        crowding += felt
        worst = max(worst, felt)
        squares += felt * clash
        noise += other.chance * of_other / other.snr**2
        frail += felt / (1 + other.beam_snr / 4)
        tight += felt * other.crowding
    own.crowding = crowding
    rival_groups = out.idle[signals.group[k]] - 1.0
    for idle in out.idle:
        rival_groups += 1.0 - idle
    row[11] = rivals / (len(awake) * signals.antennas)
    row[12] = rival_groups / (len(awake) * signals.antennas)
    row[13] = crowding
    row[14] = 2 * worst
    row[15] = 2 * squares
    row[16] = _log(1 + noise)
    row[17] = 2 * frail
    row[18] = min(tight, _MOST_LOG)
    row[19] = min(mates, _MOST_LOG) / 2
    row[20] = shared
    row[21] = out.idle[signals.group[k]]
    row[22] = 2 * ties


@inlined
def _apply(layer: Singles, inputs: Singles, outputs: Singles, floor: float) -> None:
    """Inputs at or below `floor` count as zero, which at 0 is a ReLU."""
    count, width = layer.shape
    for unit in range(width):
        outputs[unit] = layer[count - 1, unit]
    for index in range(count - 1):
        value = inputs[index] if inputs[index] > floor else np.float32(0)
        for unit in range(width):
            outputs[unit] += value * layer[index, unit]
