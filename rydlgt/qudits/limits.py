"""Refusing a run on qudits that cannot fit or cannot end, before it starts."""

from numpy.typing import ArrayLike

from rydlgt.common.curves import check_times
from rydlgt.common.errors import TooLargeError
from rydlgt.common.limits import format_count, memory_limit_bytes, require_memory
from rydlgt.exact.sector.size import energy_scale
from rydlgt.gauge import Model
from rydlgt.qudits.encodings import Encoding
from rydlgt.qudits.growth import grown_states
from rydlgt.qudits.noise import QuditNoise, check_noise, total_rate
from rydlgt.qudits.packing import Packing
from rydlgt.qudits.sectors import bytes_per_state

_HOPELESS_STATES = 10**18
_LONGEST_SECONDS = 7 * 86_400
# Rough costs on one core.
_SECONDS_PER_ENTRY, _SECONDS_PER_JUMP, _STEPS_PER_JUMP = 1e-9, 5e-5, 10


def check_size(
    model: Model,
    encoding: str = "qudit",
    noise: QuditNoise | None = None,
    *,
    times: ArrayLike = 0,
    shots: int = 1000,
    trajectories: int = 200,
) -> None:
    """Raise `TooLargeError` at once, with the size, if `run_qudits` with these arguments has no hope."""
    code, times = Encoding.of(model, encoding), check_times(times)
    states = int(model.count_states().min(_HOPELESS_STATES))
    subject = f"{model.truncation} on {model.links} links in the {code.name} encoding"
    state_bytes = bytes_per_state(Packing(code), model.links + 1)
    require_memory(
        states * (state_bytes + 2 * code.carriers + 8 * len(times)),
        f"{subject} has {'more than ' * (states == _HOPELESS_STATES)}{format_count(states)} physical states, and at "
        f"{len(times)} times",
        "Use fewer links or plaquettes, fewer times, or `rydlgt exact`, which can use symmetries.",
    )
    hops = sum(len(move.amplitudes) for move in model.terms().moves)
    require_memory(
        hops * (150 * Packing(code).words + 200),
        f"{subject} has {format_count(hops)} moves, and their table",
        "Use the qudit encoding, or a lower cutoff.",
    )
    if noise is None:
        return
    check_noise(noise)
    if code.name == "one-hot" and noise.depolarizing:
        grown = grown_states(model, code, noise, times[-1], enough=memory_limit_bytes() / state_bytes)
        require_memory(
            grown * state_bytes,
            f"By time {times[-1]:g}, depolarizing = {noise.depolarizing:g} spreads a typical trajectory of {subject} "
            f"over roughly {format_count(grown)} states, which",
            "Use a lower rate, shorter times, fewer links, or the qudit or binary encoding.",
        )
    trajectories = min(trajectories, shots)
    rows = shots if noise.readout_error else min(shots, trajectories * states)
    require_memory(
        rows * (len(times) * (16 * Packing(code).words + 64 + model.links) + 3 * code.carriers),
        f"Keeping {format_count(shots)} shots at each of {len(times)} times",
        "Use fewer shots or fewer times.",
    )
    chances = code.carriers * total_rate(noise) * times[-1]
    steps = energy_scale(model) * (1 + noise.coupling_sigma) * times[-1] + _STEPS_PER_JUMP * chances
    seconds = trajectories * (steps * states * model.links * _SECONDS_PER_ENTRY + chances * _SECONDS_PER_JUMP)
    if seconds > _LONGEST_SECONDS:
        raise TooLargeError(
            f"{trajectories} trajectories of {subject} up to time {times[-1]:g} would take about "
            f"{seconds / 86_400:.3g} days, with energies up to {energy_scale(model):.3g} and up to {chances:.3g} "
            "jumps in each. Use shorter times, lower rates, or fewer trajectories or links."
        )
