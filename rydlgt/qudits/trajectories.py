"""Quantum trajectories, each evolved only in the sector that it has reached.

Chances to jump arrive on every carrier at the constant rate dephasing + decay + depolarizing. At each one the
carrier's digit is drawn from the state. A decay that draws the digit 0 does nothing, and this thinning gives
the exact jump times of the master equation without a search for them.

After a jump the state may spread over several blocks of H. All are kept with their phases, because a later
jump can bring them together again.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from rydlgt.common.limits import memory_limit_bytes
from rydlgt.common.progress import track
from rydlgt.common.threads import map_blocks
from rydlgt.gauge import Model
from rydlgt.qudits.encodings import Encoding
from rydlgt.qudits.noise import QuditNoise, total_rate
from rydlgt.qudits.packing import Keys
from rydlgt.qudits.propagation import Propagator, State
from rydlgt.qudits.sectors import Sector, SectorBuilder
from rydlgt.shots.record import Outcomes

# The error of one step, far below that of any number of shots.
TOLERANCE = 1e-8
# Fixed, not taken from the machine, so that results do not depend on it.
_MAX_SHARED_BYTES = 2**28
# Below this size a trajectory spends its time in the interpreter, where threads only wait for each other.
_FEWEST_STATES_FOR_THREADS = 200
_JUMPS, _COUPLING, _SHOTS = range(3)
_CHANNELS = ("decay", "depolarizing", "dephasing")


class _Chance(NamedTuple):
    """A chance to jump. `uniform` picks the carrier's digit, and depolarizing replaces that with `level`."""

    time: float
    carrier: int
    channel: str
    level: int
    uniform: float


class _Shots(NamedTuple):
    """The shots of one trajectory: the states found, how often, and how many states belong to each time."""

    keys: Keys
    counts: NDArray[np.int64]
    lengths: NDArray[np.int64]


class Trajectories:
    """The trajectories of one noisy run. Each depends on the seed and on its own number alone."""

    def __init__(
        self, model: Model, times: NDArray[np.float64], *, encoding: Encoding, noise: QuditNoise, seed: int
    ) -> None:
        self._times, self._encoding, self._noise, self._seed = times, encoding, noise, seed
        self._builder = SectorBuilder(model, encoding)
        # At a jump, each thread holds the old sector and the new one.
        self._max_bytes = memory_limit_bytes() / (2 * numba.get_num_threads())
        self._first, self._start = self._builder.initial(max_bytes=memory_limit_bytes())
        # Until their first jump all trajectories agree, unless their couplings differ.
        self._shared: list[State] = []
        if not noise.coupling_sigma and self._start.nbytes * len(times) <= _MAX_SHARED_BYTES:
            self._shared = list(self._propagator(self._first, 1.0).through(self._start, times))

    def states(self, number: int) -> Iterator[tuple[Sector, State]]:
        """Yield the sector and the normalised state of one trajectory at each time."""
        factor = 1.0
        if self._noise.coupling_sigma:
            factor += self._noise.coupling_sigma * self._generator(_COUPLING, number).standard_normal()
        propagator, state, shared = self._propagator(self._first, factor), self._start, self._shared
        chances = self._chances(number)
        now, chance = 0.0, next(chances, None)
        for index, time in enumerate(self._times.tolist()):
            while chance is not None and chance.time < time:
                state, now = propagator.advance(state, chance.time - now), chance.time
                if jumped := self._jump(propagator.sector, state, chance):
                    (sector, state), shared = jumped, []
                    if sector is not propagator.sector:
                        propagator = self._propagator(sector, factor)
                chance = next(chances, None)
            state, now = shared[index] if shared else propagator.advance(state, time - now), time
            yield propagator.sector, state

    def sample(self, *, shots: int, trajectories: int) -> Iterator[Outcomes]:
        """Yield the digits found at each time, with `shots` spread evenly over the trajectories."""
        count = min(shots, trajectories)
        order, block = list(range(count)), count
        if len(self._first) >= _FEWEST_STATES_FOR_THREADS:
            # Depolarizing makes sectors grow. Starting with the most of it brings any refusal early.
            order.sort(key=lambda number: -sum(chance.channel == "depolarizing" for chance in self._chances(number)))
            block = 1
        found: dict[int, _Shots] = {}
        with track("Trajectories", count) as advance:

            def run(start: int, stop: int) -> None:
                for number in order[start:stop]:
                    found[number] = self._shoot(number, shots // count + (number < shots % count))
                    advance(1)

            map_blocks(run, count, block)
        keys, counts, lengths = map(np.concatenate, zip(*map(found.pop, range(count)), strict=True))
        numbers, indices = np.divmod(np.arange(len(lengths)).repeat(lengths), len(self._times))
        ends = np.bincount(indices).cumsum()
        for rows in np.split(np.argsort(indices, kind="stable"), ends[:-1]):
            digits = self._builder.packing.unpack(keys[rows])
            yield Outcomes(digits, counts[rows].astype(float), sampled=True, trajectories=numbers[rows])

    def _propagator(self, sector: Sector, factor: float) -> Propagator:
        return Propagator(sector, tolerance=TOLERANCE, decay=self._noise.decay, factor=factor)

    def _generator(self, stream: int, number: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(stream, number)))

    def _chances(self, number: int) -> Iterator[_Chance]:
        """Yield one trajectory's chances to jump, which do not depend on its state."""
        noise, carriers, rate = self._noise, self._encoding.carriers, total_rate(self._noise)
        generator, time = self._generator(_JUMPS, number), 0.0
        while rate:
            wait, carrier, pick, level, uniform = generator.random(5).tolist()
            time -= math.log1p(-wait) / (carriers * rate)
            if time >= self._times[-1]:
                return
            channel = _CHANNELS[(pick * rate >= noise.decay) + (pick * rate >= noise.decay + noise.depolarizing)]
            yield _Chance(time, int(carrier * carriers), channel, int(level * self._encoding.base), uniform)

    def _jump(self, sector: Sector, state: State, chance: _Chance) -> tuple[Sector, State] | None:
        """Return the sector and the state after one chance to jump, or `None` if nothing happens."""
        packing, carrier = self._builder.packing, chance.carrier
        digits = packing.digit(sector.keys, carrier)
        before = int(digits[_draw(state, np.array([chance.uniform]))[0]])
        if chance.channel == "decay" and before == 0:
            return None
        after = {"decay": 0, "depolarizing": chance.level, "dephasing": before}[chance.channel]
        kept = (digits == before) & (state != 0)
        if after == before:
            projected = state * kept
        else:
            seeds = sector.keys[kept]
            packing.flip(seeds, carrier, before, after)
            sector = self._builder.reach(seeds, expected=2 * len(sector), max_bytes=self._max_bytes)
            projected = np.zeros(len(sector), dtype=complex)
            projected[: len(seeds)] = state[kept]
        return sector, projected / math.sqrt(np.square(projected.view(float)).sum())

    def _shoot(self, number: int, shots: int) -> _Shots:
        generator = self._generator(_SHOTS, number)
        keys, counts = [], []
        for sector, state in self.states(number):
            if shots < len(state):
                found = _draw(state, np.sort(generator.random(shots)))
                times_found = np.ones(shots, dtype=np.int64)
            else:
                found, times_found = count_shots(state.real**2 + state.imag**2, shots, generator)
            keys.append(sector.keys[found])
            counts.append(times_found)
        return _Shots(np.concatenate(keys), np.concatenate(counts), np.array([len(part) for part in counts]))


def count_shots(
    probabilities: NDArray[np.float64], shots: int, generator: np.random.Generator
) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """Return the states that the shots find, and how often each."""
    counts = generator.multinomial(shots, probabilities / probabilities.sum())
    found = np.flatnonzero(counts)
    return found, counts[found]


@numba.njit(cache=True, nogil=True)
def _draw(state: State, uniforms: NDArray[np.float64]) -> NDArray[np.intp]:
    """Return one basis state for each of the ascending uniform numbers, with the probabilities of `state`."""
    total = 0.0
    for amplitude in state:
        total += amplitude.real**2 + amplitude.imag**2
    found = np.empty(len(uniforms), dtype=np.intp)
    index, below = -1, 0.0
    for draw in range(len(uniforms)):
        while below <= uniforms[draw] * total and below < total:
            index += 1
            below += state[index].real ** 2 + state[index].imag ** 2
        found[draw] = index
    return found
