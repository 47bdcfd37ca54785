"""The Pulser backend and its options."""

import copy
import inspect
import math
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
import pulser
from pulser.backend import (
    BitStrings,
    CorrelationMatrix,
    EmulationConfig,
    EmulatorBackend,
    Expectation,
    Fidelity,
    Observable,
    Occupation,
    Results,
    StateResult,
)

from rydlgt.common.arrays import Complexes, Reals
from rydlgt.common.errors import InputError, check_integer, suggest
from rydlgt.common.limits import require_memory
from rydlgt.common.progress import Advance, track
from rydlgt.common.seeds import AtomStream, fresh_seed, stream
from rydlgt.common.threads import in_order
from rydlgt.emulator.backend.averages import Average, averages_states
from rydlgt.emulator.backend.operator import RydbergOperator, SequenceHamiltonian
from rydlgt.emulator.backend.state import PULSER_ORDER, RydbergState
from rydlgt.emulator.checks import DEFAULT_TOLERANCE, check_noise, check_tolerance, require_state_memory
from rydlgt.emulator.noise.draws import has_per_shot_noise
from rydlgt.emulator.noise.models import jump_operators, levels_of, without_runs
from rydlgt.emulator.pulses.signals import check_built, sample_signals
from rydlgt.emulator.trajectories import Trajectory
from rydlgt.emulator.vector.evolution import VectorEmulation, state_bytes
from rydlgt.emulator.vector.kernels import normalised
from rydlgt.emulator.vector.master import density_matrices, require_matrix_memory

_PULSER_OPTIONS = [
    name
    for name, parameter in inspect.signature(EmulationConfig.__init__).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
]
_OPTIONS = ("seed", "tolerance", *_PULSER_OPTIONS)
# A QutipConfig always carries these. At these values they ask for nothing.
_QUTIP_DEFAULTS = {"sampling_rate": 1.0, "solver": "default", "print_progress": False, "progress_bar": False}


class RydbergConfig(EmulationConfig[RydbergState]):
    """Pulser's `EmulationConfig` with a seed and a tolerance. It refuses any keyword that it does not know.

    Args:
        seed: Fixes the noise and the shots, for any number of threads. By default every run draws afresh.
        tolerance: The error allowed in any occupation, from 1e-9 to 0.1.
        **options: Any option of `pulser.backend.EmulationConfig`.
    """

    _enforce_expected_kwargs: ClassVar[bool] = True
    _state_type = RydbergState
    _operator_type = RydbergOperator
    seed: int | None
    tolerance: float

    def __init__(self, *, seed: int | None = None, tolerance: float = DEFAULT_TOLERANCE, **options: Any) -> None:
        for name, default in _QUTIP_DEFAULTS.items():
            if name in options and options[name] == default:
                del options[name]
        for name in sorted(options.keys() - _OPTIONS):
            raise InputError(f"{name} is not an option of RydbergBackend. {suggest(name, _OPTIONS)}")
        seed = None if seed is None else check_integer("seed", seed, minimum=0)
        super().__init__(seed=seed, tolerance=check_tolerance(tolerance), **options)

    def _expected_kwargs(self) -> set[str]:
        return set(_OPTIONS)


class RydbergBackend(EmulatorBackend):
    """A state-vector emulator for any Pulser sequence in the ground-rydberg basis.

    Args:
        sequence: A built sequence.
        config: A `RydbergConfig`, or any `EmulationConfig`. By default, the final bitstrings and state.
        mimic_qpu: Whether to make the checks that a real machine would make.
    """

    default_config = RydbergConfig(observables=[BitStrings(evaluation_times=[1.0]), StateResult()])
    _config: RydbergConfig

    def __init__(
        self, sequence: pulser.Sequence, *, config: EmulationConfig | None = None, mimic_qpu: bool = False
    ) -> None:
        check_built(sequence)
        if not sequence.declared_channels or sequence.get_duration() == 0:
            raise InputError("sequence must hold a pulse or a delay, but it is empty. Add one with sequence.add(...).")
        super().__init__(sequence, config=config, mimic_qpu=mimic_qpu)
        device_noise = sequence.device.noise_model
        if self._config.prefer_device_noise_model and device_noise is not None:
            # Observables read the readout errors from the config, so the device's model has to go there.
            self._config = self._config.with_changes(noise_model=without_runs(device_noise))
        self._noise = check_noise(self._config.noise_model)
        self._atoms, self._levels = len(sequence.register.qubit_ids), levels_of(self._noise)
        require_state_memory(state_bytes(self._atoms, self._levels), self._atoms)
        has_jumps, per_shot = bool(len(jump_operators(self._noise))), has_per_shot_noise(self._noise)
        self._trajectories = self._config.n_trajectories if has_jumps or per_shot else 1
        self._initial, self._interactions = self._initial_state(), self._interaction_matrix()
        is_mixed = self._initial is not None and self._initial.ndim == 2
        self._solves_master_equation = not per_shot and (is_mixed or (has_jumps and self._trajectories == 1))
        if self._solves_master_equation:
            self._trajectories = 1
            require_matrix_memory(self._atoms, self._levels)
        elif is_mixed:
            raise InputError(
                "initial_state must be a state vector where noise changes from shot to shot, got a density matrix. "
                "Run its eigenvectors one by one."
            )
        self._signals = sample_signals([sequence], self._noise, modulation=self._config.with_modulation)
        self._duration_ns = self._signals.samples[0].shape[1] - 1
        self._visits = self._schedule()

    def run(self) -> Results:
        """Emulate the sequence, and return the observables combined over all trajectories."""
        config = self._config
        seed = fresh_seed() if config.seed is None else config.seed
        hamiltonian = SequenceHamiltonian(self._signals, PULSER_ORDER[: self._levels], self._interactions)
        problem: dict[str, Any] = {
            "tolerance": config.tolerance,
            "times_ns": [time * self._duration_ns for time, _ in self._visits] or [0.0],
            "initial": self._initial,
            "interactions": self._interactions,
        }
        with track("Emulation", self._trajectories) as advance:
            if self._solves_master_equation:
                matrices = density_matrices(self._signals, self._noise, advance, **problem)
                return self._observe(matrices, hamiltonian, stream(seed, AtomStream.BACKEND_SHOTS, 0))
            evolution = VectorEmulation(self._signals, self._noise, **problem)
            threads = 1 if self._runs_user_code() else evolution.threads(self._trajectories)

            def work(trajectory: Trajectory, report: Advance) -> Results:
                states = (
                    normalised(look.states[0]) for look in evolution.looks(trajectory, report, alone=threads == 1)
                )
                return self._observe(states, hamiltonian, stream(seed, AtomStream.BACKEND_SHOTS, trajectory.numbers[0]))

            trajectories = (evolution.trajectory([number], seed) for number in range(self._trajectories))
            average = Average(config.observables)
            for results in in_order(work, trajectories, threads=threads, advance=advance):
                if self._trajectories == 1:
                    return results
                average.add(results)
            return average.results()

    def _observe(
        self, states: Iterable[Complexes], hamiltonian: SequenceHamiltonian, random: np.random.Generator
    ) -> Results:
        results = Results(atom_order=self._sequence.register.qubit_ids, total_duration=self._duration_ns)
        for stored, (time, observers) in zip(states, self._visits, strict=False):
            state = RydbergState(stored, eigenstates=PULSER_ORDER[: self._levels], random=random)
            operator = hamiltonian.at(time * self._duration_ns)
            for observer in observers:
                observer(config=self._config, t=time, state=state, hamiltonian=operator, result=results)
        return results

    def _runs_user_code(self) -> bool:
        """Return whether there is code that may not be safe in threads."""
        modules = {type(observable).__module__ for observable in self._config.observables}
        return bool(self._config.callbacks or modules - {Occupation.__module__})

    def _schedule(self) -> list[tuple[float, list[Any]]]:
        """Return the relative times, each with the callbacks and observables that are due."""
        config = self._config
        visits: dict[float, list[Any]] = {}
        kept_states = 0
        for observer in [*config.callbacks, *map(_adapted, config.observables)]:
            times: Any = "Full"
            if isinstance(observer, Observable):
                times = (
                    config.default_evaluation_times if observer.evaluation_times is None else observer.evaluation_times
                )
            times = np.arange(self._duration_ns + 1) / self._duration_ns if isinstance(times, str) else times
            if not np.isfinite(times).all():
                raise InputError(f"evaluation_times must be numbers from 0 to 1, got {times}. Remove the NaN.")
            for time in times.tolist():
                visits.setdefault(time, []).append(observer)
            if isinstance(observer, Observable) and averages_states(observer):
                kept_states += len(times)
        if kept_states:
            is_matrix = self._trajectories > 1 or self._solves_master_equation
            kind = "density matrices" if is_matrix else "states"
            require_memory(
                16 * self._levels ** (self._atoms * (1 + is_matrix)) * (kept_states + 1) * (1 + is_matrix),
                f"StateResult, with {kept_states} {kind} of {self._atoms} atoms,",
                "Ask for it at fewer times, or for other observables.",
            )
        return sorted(visits.items())

    def _initial_state(self) -> Complexes | None:
        if self._config.initial_state is None:
            return None
        state = RydbergState.adopt(self._config.initial_state)
        if state.n_qudits != self._atoms or state.qudit_dim > self._levels:
            raise InputError(
                f"initial_state must have {self._atoms} atoms with the levels {PULSER_ORDER[: self._levels]}, got "
                f"{state.n_qudits} with {state.eigenstates}. Give it one letter per atom; x needs with_leakage."
            )
        stored = state.with_levels(self._levels)
        norm = math.sqrt((abs(stored) ** 2).sum()) if stored.ndim == 1 else stored.trace().real
        if not 0 < norm < math.inf:
            raise InputError(f"initial_state must have a finite norm above zero, got {norm}. Check its amplitudes.")
        if self._noise.state_prep_error and stored.ravel()[1:].any():
            raise InputError(
                "initial_state must be the ground state when atoms can be missing, got another with "
                f"state_prep_error = {self._noise.state_prep_error}. Drop one of the two."
            )
        return stored / norm

    def _interaction_matrix(self) -> Reals | None:
        if self._config.interaction_matrix is None:
            return None
        stack = self._config.interaction_matrix.as_array(detach=True)
        if stack.shape != (1, self._atoms, self._atoms) or np.iscomplexobj(stack) or not np.isfinite(stack).all():
            raise InputError(
                f"interaction_matrix must be one finite, real {self._atoms}×{self._atoms} matrix, got {stack.dtype} "
                f"of shape {stack.shape}. Give it one row and one column per atom."
            )
        if "register" in self._noise.noise_types:
            raise InputError(
                "interaction_matrix fixes the interactions, which the position noise of trap_waist and trap_depth "
                "would have to change. Drop one of the two."
            )
        return np.where(np.eye(self._atoms), 0.0, stack[0])


def _adapted(observable: Observable) -> Observable:
    """Return the observable, or a copy that takes our states or takes one pass for all atoms."""
    adapted: Any = copy.copy(observable)
    if isinstance(observable, Fidelity):
        adapted.state = RydbergState.adopt(observable.state)
    elif isinstance(observable, Expectation):
        adapted.operator = RydbergOperator.adopt(observable.operator)
    elif type(observable) is Occupation:
        adapted.apply = lambda *, state, **_: state.occupations(adapted.one_state).tolist()
    elif type(observable) is CorrelationMatrix:
        adapted.apply = lambda *, state, **_: state.correlations(adapted.one_state).tolist()
    else:
        return observable
    return adapted
