"""Two cache models. Each is called once an episode, and gives a function of each outcome."""

import numpy as np


def least_recently_used(first):
    """A station keeps the files that it has sent most recently."""
    room = first.cache.sum(0)
    last_sent = first.cache.astype(float)  # [file, station]

    def update(outcome):
        instance = outcome.instance
        asked = np.isin(np.arange(len(last_sent)), instance.requests)
        sent = outcome.fetched | (instance.cache & asked[:, None] & outcome.decision.active)
        last_sent[sent] = last_sent.max() + 1
        return _best(last_sent, instance.cache | outcome.fetched, room)

    return update


def decaying_count(first, half_life=200):
    """A station keeps the files that the network has served most, with old requests fading."""
    room = first.cache.sum(0)
    counts = 2.0 * first.cache.any(1)  # [file]; the first caches count as two requests

    def update(outcome):
        counts[:] *= 0.5 ** (1 / half_life)
        np.add.at(counts, outcome.instance.requests[outcome.admitted], 1)
        return _best(counts[:, None], outcome.instance.cache | outcome.fetched, room)

    return update


def _best(worth, at_hand, room):
    """[file, station]: of the files at hand, as many as there is room for."""
    worth = np.broadcast_to(worth, at_hand.shape)
    cache = np.zeros_like(at_hand)
    for station, size in enumerate(room):
        files = np.flatnonzero(at_hand[:, station])
        cache[files[np.argsort(-worth[files, station], kind="stable")[:size]], station] = True
    return cache
