"""Expected SNRs between users and stations. Arrays end in [user, station], and may be torch's."""

from typing import Any

from lgsbf_env.arrays import Reals
from lgsbf_env.network.instance import InstanceValue

TINY = 1e-20


def mean_gain(instance: InstanceValue) -> Reals:
    """SNR per radiated watt, in the mean over the fading."""
    return instance.antennas * instance.path_gain / instance.noise_w[:, None]


def known_and_unknown(seen: Any, mean: Any, correlation: Any) -> tuple[Any, Any]:
    """The two parts of a true channel's expected power, from the aged and the mean power."""
    return correlation**2 * seen, (1 - correlation**2) * mean


def expected_snr(instance: InstanceValue) -> Reals:
    """Return the expected SNR of the true channels at full power, given the aged ones."""
    known, unknown = known_and_unknown(instance.gain, mean_gain(instance), instance.csi_correlation)
    return (known + unknown) * instance.max_power_w


def share(value: Any) -> Any:
    """Return each station's share of the sum over stations."""
    return value / (value.sum(-1)[..., None] + TINY)


def nearness(snr: Any) -> Any:
    """Each station's share of a user's amplitude."""
    return share(snr**0.5)
