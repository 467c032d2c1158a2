"""Who a decision would serve, and at what transmit power, without a solve.

Admission goes down the line of users, and each one's fate depends only on those before it. So does
the forecast: a small perceptron judges each user by its own signal, and by the load that those
before it are expected to be. The weights rest on each feature's definition, and on their order.
"""

import math
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lgsbf_env.arrays import Bools, Ints, Reals
from lgsbf_env.jit import allocating, inlined, record, step
from lgsbf_env.network.derived import Groups, power_gain
from lgsbf_env.network.packed import PackedInstance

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
    parts: Reals  # [station, part, user]: those two, and the known channel's real and imaginary
    group: Ints  # [user]
    patience: Ints  # [user]
    target: Reals  # [user]: SINR, linear
    full_w: Reals  # [station]: drawn at its power limit
    antennas: int


_SNR, _KNOWN_SNR, _CHANNEL = range(3)  # in `parts`


@allocating
def signals_of(network: PackedInstance, groups: Groups) -> Signals:
    site, present = network.site, network.users
    users, stations, antennas = present.channels.shape
    snr, known_snr = np.empty((users, stations)), np.empty((users, stations))
    parts = np.empty((stations, _CHANNEL + 2 * antennas, users))
    target, full_w = np.empty(users), np.empty(stations)
    rho = site.csi_correlation
    for k in range(users):
        target[k] = groups.sinr[groups.group[k]]
        for j in range(stations):
            full_w[j] = site.amplifier_slope[j] * site.max_power_w[j]
            per_gain = site.max_power_w[j] / (target[k] * present.noise_w[k])
            known = rho**2 * power_gain(present.channels, k, j) * per_gain
            unknown = (1 - rho**2) * antennas * present.path_gain[k, j] * per_gain
            snr[k, j] = parts[j, _SNR, k] = known + unknown
            known_snr[k, j] = parts[j, _KNOWN_SNR, k] = known
            for a in range(antennas):
                channel = present.channels[k, j, a] * (rho * math.sqrt(per_gain))
                parts[j, _CHANNEL + 2 * a, k] = channel.real
                parts[j, _CHANNEL + 2 * a + 1, k] = channel.imag
    return Signals(snr, known_snr, parts, groups.group, present.patience, target, full_w, antennas)


class AdmissionPredictor(NamedTuple):
    """A perceptron of two hidden layers. Each is [input, output], with the bias as its last row."""

    first: Annotated[Singles, 2]
    second: Annotated[Singles, 2]
    last: Annotated[Singles, 2]

    @classmethod
    def of(cls, layers: Iterable[tuple[Any, Any]]) -> "AdmissionPredictor":
        """From each layer's weight and bias."""
        stacked = (np.vstack([weight.T, bias]) for weight, bias in layers)
        return cls(*(np.ascontiguousarray(layer, np.float32) for layer in stacked))


@cache
def shipped_predictor() -> AdmissionPredictor:
    """That of `drift` and of `Sleep-v0`. Published results rest on it, so it never changes."""
    from safetensors.numpy import load_file

    arrays = load_file(Path(__file__).with_name("forecast.safetensors"))
    return AdmissionPredictor.of((arrays[f"{n}.weight"], arrays[f"{n}.bias"]) for n in range(3))


class Forecast(NamedTuple):
    """The latest one, and room for working it out."""

    service: NDArray  # [user] of `SERVICE`
    features: Singles  # [user, feature]; stale for a user who is out of reach
    awake: Ints  # the stations, as far as `forecast_w` is told
    load: Reals  # [2, station]: the users that it carries so far, and the power that they take
    idle: Reals  # [group]: the chance that none of its users is served so far
    units: Singles  # [layer, unit]
    links: Bools  # [station, group]: those that the next two were worked out for
    is_stale: Bools  # [user]: whether its row of `leaks` is yet to follow them
    leaks: Reals  # [user k, user i]: E |h_k^H h_i|^2 over the stations that serve k
    sums: Reals  # [3, user]


@allocating
def new_forecast(
    signals: Signals,
    groups: int,
    predictor: AdmissionPredictor,
    service: NDArray,
    features: Singles,
) -> Forecast:
    users, stations = signals.snr.shape
    return Forecast(
        service,
        features,
        np.empty(stations, np.int64),
        np.empty((2, stations)),
        np.empty(groups),
        np.empty(
            (3, max(predictor.first.shape[1], predictor.second.shape[1], OUTPUTS)), np.float32
        ),
        np.zeros((stations, groups), np.bool_),
        np.zeros(users, np.bool_),
        np.empty((users, users)),
        np.empty((3, users)),
    )


@step
def forecast_w(
    signals: Signals, predictor: AdmissionPredictor, active: Bools, links: Bools, out: Forecast
) -> float:
    """The transmit power under `links` [station, group]. `out.service` gets each user's chance."""
    count = 0
    for j in range(len(active)):
        out.awake[count] = j
        count += active[j]
    awake = out.awake[:count]
    out.load.fill(0.0)
    out.idle.fill(1.0)
    in_reach = _line_up(signals, links, awake, out.service)
    _follow_links(signals, links, in_reach, out)
    transmit_w = 0.0
    for place in range(in_reach):
        k = out.service[place].in_line
        m, own = signals.group[k], out.service[k]
        _describe_signal(signals, links, awake, k, out)
        _describe_others(signals, count, place, in_reach, out)
        _apply(predictor.first, out.features[k], out.units[0], -math.inf)
        _apply(predictor.second, out.units[0], out.units[1], 0.0)
        _apply(predictor.last, out.units[1], out.units[2], 0.0)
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


@step
def _follow_links(signals: Signals, links: Bools, in_reach: int, out: Forecast) -> None:
    """Work out again only the leaks of users whose links have changed."""
    for m in range(links.shape[1]):
        has_changed = False
        for j in range(len(links)):
            has_changed |= links[j, m] != out.links[j, m]
            out.links[j, m] = links[j, m]
        if has_changed:
            for k in range(len(signals.group)):
                out.is_stale[k] |= signals.group[k] == m
    for place in range(in_reach):
        k = out.service[place].in_line
        if out.is_stale[k]:
            out.is_stale[k] = False
            _fill_leaks(signals, links, k, out.sums, out.leaks[k])


@step
def _fill_leaks(signals: Signals, links: Bools, k: int, sums: Reals, leaks: Reals) -> None:
    sums.fill(0.0)
    real, imaginary, blur = sums[0], sums[1], sums[2]
    for j in range(len(links)):
        if not links[j, signals.group[k]]:
            continue
        snr, known = signals.parts[j, _SNR], signals.parts[j, _KNOWN_SNR]
        own_snr, own_known = snr[k], known[k]
        for i in range(len(leaks)):
            blur[i] += own_snr * snr[i] - own_known * known[i]
        for a in range(signals.antennas):
            x, y = signals.parts[j, _CHANNEL + 2 * a], signals.parts[j, _CHANNEL + 2 * a + 1]
            own_x, own_y = x[k], y[k]
            for i in range(len(leaks)):
                real[i] += own_x * x[i] + own_y * y[i]
                imaginary[i] += own_x * y[i] - own_y * x[i]
    for i in range(len(leaks)):
        leaks[i] = real[i] ** 2 + imaginary[i] ** 2 + max(blur[i], 0.0) / signals.antennas


@step
def _describe_others(
    signals: Signals, awake: int, place: int, in_reach: int, out: Forecast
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
        of_own, of_other = out.leaks[k, i], out.leaks[i, k]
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
    row[11] = rivals / (awake * signals.antennas)
    row[12] = rival_groups / (awake * signals.antennas)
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
def _above(value: np.float32, floor: float) -> np.float32:
    return value if value > floor else np.float32(0)


@step
def _apply(layer: Singles, inputs: Singles, outputs: Singles, floor: float) -> None:
    """Inputs at or below `floor` count as zero, which at 0 is a ReLU.

    Four inputs go into each pass, as loading and storing the sums costs more than adding to them.
    """
    count, width = len(layer) - 1, layer.shape[1]
    for unit in range(width):
        outputs[unit] = layer[count, unit]
    for first in range(0, count - 3, 4):
        a, b = _above(inputs[first], floor), _above(inputs[first + 1], floor)
        c, d = _above(inputs[first + 2], floor), _above(inputs[first + 3], floor)
        for unit in range(width):
            total = outputs[unit] + a * layer[first, unit] + b * layer[first + 1, unit]
            outputs[unit] = total + c * layer[first + 2, unit] + d * layer[first + 3, unit]
    for index in range(count - count % 4, count):
        value = _above(inputs[index], floor)
        for unit in range(width):
            outputs[unit] += value * layer[index, unit]
