"""What one user can expect, in closed form: no beam is formed, and no truth is drawn.

Beamforming has a dual uplink, in which a user's power is the price of serving it. A station that
serves a user keeps the share `kept` of its gain, and spends the rest on avoiding its interferers.
With N antennas, and load[j, i] for interferer i's uplink power times its gain at station j, random
matrix theory gives that share by

    kept[j] (1 + sum_i load[j, i] felt[i] / N) = 1,   felt[i] = 1 / (1 + sum_j load[j, i] kept[j])

The known part of the channels' directions tilts it. The user's price is its target over the gain
that is left. Its risk of being dropped is a logistic curve in its margin at full power.
"""

import math
from typing import NamedTuple

from lgsbf_env.choices.layout import (
    AT_ONCE,
    FELT,
    RECEIVED_FAR,
    TINY,
    UPLINK_POWER,
    VOLATILITY,
    EstimateArrays,
    Plan,
    Record,
)
from lgsbf_env.jit.lanes import (
    LANES,
    divided,
    greater,
    greatest_part,
    lesser,
    load,
    multiply_add,
    product_of_parts,
    scaled,
    splat,
    store,
    sum_of_parts,
    times,
)
from lgsbf_env.jit.lean import inlined, step

_NO_MARGIN = -10.0
_NEWTON_STEPS = 2
_LONGEST_STEP = 0.1  # as a factor
_FIRST_GUESS = 0.1  # for `felt`, of all interferers but the strongest

# The theory is for many antennas. These adapt it to few; they were fitted to the drops and the
# transmit power of `deliver`, on validation networks of eight kinds.
_AVOIDANCE = 0.78  # weight of the sum in `felt`
_FAR_KEPT_SHARE = 0.1  # at stations beyond the near ones; this one was chosen on 19 cells
_TILT = 0.31
_FADING_VARIANCE = 0.18  # of ln(gain) at one antenna, from the unknown part of the channel
_CROWDING_VARIANCE = 0.71  # likewise, from the interferers
_LEAST_VARIANCE = 0.01
_EVEN_MARGIN = 0.9  # at which a steady user among steady interferers is dropped half of the time
_SKEW = 2.87  # the curve widens with the variance on its safe side, so its middle moves down
_THREAT = 5.63  # of margin lost to volatile interferers, whose uplink power rises as they fade
_EXPOSURE = 1.54  # a user is the more volatile, the more it hears of stations that do not serve it
_SATURATION = 2.31  # of the price, as the margin vanishes
_UPLINK_POWER = 0.39  # times the price
_UPLINK_POWER_PER_VARIANCE = 2.34
_TRANSMIT = 1.85  # times the price


class Service(NamedTuple):
    """The fields of `layout.SERVICE` that `expected_service` works out."""

    uplink_power: float
    volatility: float
    margin: float
    risk: float
    transmit_w: float


@step
def prefetch_users(network: EstimateArrays) -> None:
    """Read the users back into the processor's cache, from which a batch's others drive them.

    Here the waits overlap. In `expected_service` they would come one after another.
    """
    total = 0.0
    for k in range(len(network.users)):
        user = network.users[k]
        total += user.gain[0] + user.known[0] + user.full_w[0]
        for i in range(0, user.interferer_count, LANES):
            total += user.interferers[i] + user.overlap[i]
            for slot in range(user.near_count):
                total += user.interferer_gain[slot, i] + user.apart[slot, i]
    network.common.kept[0] = total  # or the compiler would drop it all


@inlined
def _share_antennas(user: Record, count: int, interferers: int, plan: Plan, work: Record) -> None:
    """Fill `load`, `by_interferer` and `kept` for the first `count` of `work.slots`.

    The interferers are taken many at once. Beyond the last, a user's gains are zero.
    """
    antennas, by_interferer = work.antennas, work.by_interferer
    for i in range(user.interferer_count):
        interferer = plan.service[user.interferers[i]]
        by_interferer[UPLINK_POWER, i], by_interferer[VOLATILITY, i] = (
            interferer.uplink_power,
            interferer.volatility,
        )
    has_far = user.near_count < len(plan.awake)
    for i in range(user.interferer_count if has_far else 0):
        far_gain = user.far_gain[i] * plan.holds[user.group, user.far_station[i]]
        by_interferer[RECEIVED_FAR, i] = _FAR_KEPT_SHARE * by_interferer[UPLINK_POWER, i] * far_gain
    for s in range(count):
        totals = largest = splat(0.0)
        for i in range(0, interferers, AT_ONCE):
            loads = times(
                load(by_interferer, UPLINK_POWER, i), load(user.interferer_gain, work.slots[s], i)
            )
            store(work.load, s, i, loads)
            totals, largest = multiply_add(splat(1.0), loads, totals), greater(largest, loads)
        total, most = sum_of_parts(totals), greatest_part(largest)
        # However strong, one interferer takes only one antenna.
        others = antennas + _FIRST_GUESS * (total - most)
        work.kept[s] = (antennas + (antennas - 1) * most) / ((1 + most) * others)
    for _ in range(_NEWTON_STEPS):
        for i in range(0, interferers, AT_ONCE):
            received = load(by_interferer, RECEIVED_FAR, i) if has_far else splat(0.0)
            for s in range(count):
                received = multiply_add(load(work.load, s, i), splat(work.kept[s]), received)
            avoided = multiply_add(splat(_AVOIDANCE), received, splat(1.0))
            store(by_interferer, FELT, i, divided(splat(1.0), avoided))
        for s in range(count):
            totals = squares = splat(0.0)
            for i in range(0, interferers, AT_ONCE):
                loads = times(load(work.load, s, i), load(by_interferer, FELT, i))
                totals = multiply_add(splat(1.0), loads, totals)
                squares = multiply_add(loads, loads, squares)
            kept = work.kept[s]
            bend = _AVOIDANCE * kept * sum_of_parts(squares)
            newton = (antennas - kept * bend) / (antennas + max(sum_of_parts(totals) - bend, 0.0))
            work.kept[s] = max(newton, _LONGEST_STEP * kept)


@inlined
def _tilt(user: Record, s: int, work: Record) -> tuple[float, float]:
    """The factor on the gain that a slot keeps, and the volatility of those who take the rest."""
    factors, volatilities = splat(1.0), splat(0.0)
    for i in range(0, user.interferer_count, AT_ONCE):
        felt = times(load(work.load, s, i), load(work.by_interferer, FELT, i))
        taken = lesser(scaled(felt, _TILT * work.kept[s]), splat(1.0))
        factors = times(
            factors, multiply_add(taken, load(user.apart, work.slots[s], i), splat(1.0))
        )
        volatilities = multiply_add(taken, load(work.by_interferer, VOLATILITY, i), volatilities)
    return product_of_parts(factors), sum_of_parts(volatilities)


@inlined
def expected_service(user: Record, heard: int, target: float, plan: Plan, work: Record) -> Service:
    """Of a user who is served by the near stations whose bits are set in `heard`."""
    count = 0
    all_gain = unheard_gain = 0.0
    for slot in range(user.near_count):
        is_serving = heard >> slot & 1
        work.slots[count] = slot
        count += is_serving
        all_gain += user.gain[slot]
        unheard_gain += (1 - is_serving) * user.gain[slot]
    if not count:
        return Service(0.0, 0.0, _NO_MARGIN, 1.0, 0.0)
    if user.interferer_count <= AT_ONCE:  # as a constant, it lets the compiler drop the inner loops
        _share_antennas(user, count, AT_ONCE, plan, work)
    else:
        _share_antennas(user, count, user.interferer_count, plan, work)

    gain = gain_per_w = amplitude = TINY
    variance = threat = 0.0
    for s in range(count):
        slot, kept = work.slots[s], work.kept[s]
        factor, volatility = _tilt(user, s, work)
        part = user.gain[slot] * min(max(kept * factor, 0.0), 1.0)
        gain += part
        gain_per_w += part / user.full_w[slot]
        amplitude += math.sqrt(part)
        threat += part * volatility
        fading = _FADING_VARIANCE * (1.0 - user.known[slot] ** 2)
        variance += part**2 * (fading + _CROWDING_VARIANCE * (1.0 - kept))
    variance /= work.antennas * gain**2
    threat /= work.antennas * gain

    # The divisions come first, so that the processor does them while it waits for log and exp.
    steepness = 1.0 / math.sqrt(_LEAST_VARIANCE + variance)
    need = user.beam_share * target / (1.0 + _SATURATION * target / amplitude**2)
    uplink_power = need / gain * (_UPLINK_POWER + _UPLINK_POWER_PER_VARIANCE * variance)
    transmit_w = _TRANSMIT * need / gain_per_w
    volatility = variance * (1.0 + _EXPOSURE * unheard_gain / all_gain)
    even_margin = _EVEN_MARGIN - _SKEW * variance + _THREAT * threat

    margin = max(math.log(amplitude**2 * (1.0 / target)), _NO_MARGIN)
    risk = 1.0 / (1.0 + math.exp((margin - even_margin) * steepness))
    return Service((1.0 - risk) * uplink_power, volatility, margin, risk, (1.0 - risk) * transmit_w)
