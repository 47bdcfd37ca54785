"""The backend's options."""

import inspect
from typing import Any, ClassVar

from pulser.backend import EmulationConfig

from rydlgt.common.errors import InputError, check_integer, suggest
from rydlgt.emulator.backend.operator import RydbergOperator
from rydlgt.emulator.backend.state import RydbergState
from rydlgt.emulator.checks import DEFAULT_TOLERANCE, check_tolerance
from rydlgt.emulator.engines import Engine

_PULSER_OPTIONS = [
    name
    for name, parameter in inspect.signature(EmulationConfig.__init__).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
]
_OPTIONS = ("seed", "tolerance", "method", "max_bond_dim", *_PULSER_OPTIONS)
# A QutipConfig always carries these. At these values they ask for nothing.
_QUTIP_DEFAULTS = {"sampling_rate": 1.0, "solver": "default", "print_progress": False, "progress_bar": False}


class _Unset(float):
    """The vector's default tolerance, which can be told from the same number given by a user."""


_UNSET = _Unset(DEFAULT_TOLERANCE)


class RydbergConfig(EmulationConfig[RydbergState]):
    """Pulser's `EmulationConfig` with a seed, a tolerance and a method. It refuses any keyword that it does not know.

    Args:
        seed: Fixes the noise and the shots, for any number of threads. By default every run draws afresh.
        tolerance: The error allowed in any occupation, from 1e-9 to 0.1. Unless it is given, a matrix product state
            works to 1e-3, and over many trajectories to a part of their statistical error.
        method: "vector", "mps" for a matrix product state of a chain or ring, or "auto" to choose by size.
        max_bond_dim: The bond at which method "mps" stops, and keeps the times that it has reached.
        **options: Any option of `pulser.backend.EmulationConfig`.

    Example:
        >>> import rydlgt
        >>> from pulser.backend import Occupation
        >>> rydlgt.RydbergConfig(observables=[Occupation()], seed=7).method
        'auto'
    """

    _enforce_expected_kwargs: ClassVar[bool] = True
    _state_type = RydbergState
    _operator_type = RydbergOperator
    seed: int | None
    tolerance: float
    method: str
    max_bond_dim: int | None

    def __init__(
        self,
        *,
        seed: int | None = None,
        tolerance: float = _UNSET,
        method: str = "auto",
        max_bond_dim: int | None = None,
        **options: Any,
    ) -> None:
        for name, default in _QUTIP_DEFAULTS.items():
            if name in options and options[name] == default:
                del options[name]
        for name in sorted(options.keys() - _OPTIONS):
            raise InputError(f"{name} is not an option of RydbergBackend. {suggest(name, _OPTIONS)}")
        seed = None if seed is None else check_integer("seed", seed, minimum=0)
        method = Engine(max_bond_dim=max_bond_dim, method=method).method
        # An option that is left out stays unset in every copy of the config, saved ones too.
        if tolerance is not _UNSET:
            options["tolerance"] = check_tolerance(tolerance)
        super().__init__(seed=seed, method=method, max_bond_dim=max_bond_dim, **options)

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name == "tolerance":
                return _UNSET
            raise

    def _expected_kwargs(self) -> set[str]:
        return set(_OPTIONS)


def given_tolerance(config: RydbergConfig) -> float | None:
    """Return the tolerance, or None if it is left to the method."""
    return None if config.tolerance is _UNSET else config.tolerance
