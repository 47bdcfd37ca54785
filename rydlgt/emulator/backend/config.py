"""The backend's options."""

import inspect
from typing import Any, ClassVar

from pulser.backend import EmulationConfig

from rydlgt.common.errors import InputError, check_integer, suggest
from rydlgt.emulator.backend.operator import RydbergOperator
from rydlgt.emulator.backend.state import RydbergState
from rydlgt.emulator.checks import DEFAULT_TOLERANCE, check_tolerance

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
