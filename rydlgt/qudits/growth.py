"""How far depolarizing noise spreads a one-hot register, estimated without evolving it.

Each extra hot qubit moves on its own, so with many levels the sectors grow exponentially with their number. No move
changes that number, and so its mean follows from the noise alone.
"""

import math

import numpy as np

from rydlgt.common.limits import memory_limit_bytes
from rydlgt.gauge import Model
from rydlgt.qudits.encodings import Encoding
from rydlgt.qudits.noise import QuditNoise
from rydlgt.qudits.sectors import SectorBuilder

_MAX_TRIALS = 16
_STATES_IN_ALL_TRIALS = 200_000


def grown_states(model: Model, encoding: Encoding, noise: QuditNoise, time: float, *, enough: float) -> int:
    """Return the rough size of a typical trajectory's sector at `time`. Below `enough` a mere bound may do."""
    rate = noise.depolarizing + noise.decay
    hot_at_last = encoding.carriers * noise.depolarizing / (2 * rate)
    extra = max(0, (hot_at_last - encoding.links) * -math.expm1(-rate * time))
    per_link = min(1 + math.ceil(extra / encoding.links), encoding.levels // 2)
    log_arrangements = encoding.links * math.log(math.comb(encoding.levels, per_link))
    log_states = float(model.count_states().ln())
    log_size = min(log_states + extra * math.log(encoding.levels), log_arrangements)
    if log_size > math.log(enough):
        log_size = min(log_states + extra * _log_growth(model, encoding), log_arrangements)
    return round(math.exp(min(log_size, 700)))


def _log_growth(model: Model, encoding: Encoding) -> float:
    """Return the mean logarithm of the factor by which one more hot qubit enlarges the first sector."""
    builder, generator = SectorBuilder(model, encoding), np.random.default_rng(0)
    first, _ = builder.initial(max_bytes=memory_limit_bytes())
    trials, sizes = min(_MAX_TRIALS, 1 + _STATES_IN_ALL_TRIALS // len(first)), []
    for carrier in generator.permutation(encoding.carriers)[:trials]:
        seeds = first.keys[builder.packing.digit(first.keys, carrier) == 0]
        builder.packing.flip(seeds, carrier, 0, 1)
        if len(seeds):
            sizes.append(len(builder.reach(seeds, expected=4 * len(first), max_bytes=memory_limit_bytes())))
    return float(np.log(sizes or len(first)).mean()) - math.log(len(first))
