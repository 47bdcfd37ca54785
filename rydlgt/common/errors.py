"""The errors that a user can mend, and the checks that raise them."""

import difflib
import math
import numbers
import os
import re
from collections.abc import Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)

_FLAG = re.compile(
    r"(?<![\w/-])--(out|set|times|bits ground|bits|readout|fit-noise|trajectories|max-atoms|workers|scheduler)\b"
)


class InputError(ValueError):
    """Bad input or a limit. The message names the key, the rule, the value and a remedy.

    A message is written with the command line's flags. In Python it names the arguments that they stand for.

    Example:
        >>> import rydlgt
        >>> try:
        ...     rydlgt.Chain("T1", links=2, coupling=0.5, mass=0.5)
        ... except rydlgt.InputError as error:
        ...     print(str(error).split(". ")[0])
        links must be at least 3 on a ring, got 2
    """

    def __str__(self) -> str:
        message = super().__str__()
        return message if ON_COMMAND_LINE.get() else _FLAG.sub(_as_argument, message)


def _as_argument(flag: re.Match[str]) -> str:
    name = flag[1].replace("-", "_")
    return {"set": "settings", "bits ground": 'bits="ground"'}.get(name, name)


class TooLargeError(InputError):
    """Work that does not fit in memory, refused before anything is allocated.

    Example:
        >>> import rydlgt
        >>> try:
        ...     rydlgt.hamiltonian(rydlgt.Chain("T1", links=200, coupling=0.5, mass=0.5))
        ... except rydlgt.TooLargeError as error:
        ...     print("memory" in str(error))
        True
    """


class RydlgtWarning(UserWarning):
    """The work goes on, but with something that the user should know about.

    Example:
        >>> import rydlgt
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=rydlgt.RydlgtWarning):
        ...     curves = rydlgt.evolve(rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5), [1])
    """


def suggest(name: str, options: Iterable[str]) -> str:
    """Return a sentence with the option nearest to `name`, or with all of them if none is near."""
    by_lower_case = {option.lower(): option for option in options}
    near = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    listed = ", ".join(by_lower_case.values())
    return f"Did you mean {by_lower_case[near[0]]}? The choices are {listed}." if near else f"Use one of {listed}."


def check_choice(key: str, value: object, options: Iterable[str]) -> str:
    """Return the option that `value` names, whatever its letter case."""
    options = list(options)
    for option in options:
        if isinstance(value, str) and value.strip().lower() == option.lower():
            return option
    raise InputError(f"{key} must be a known name, got {value!r}. {suggest(str(value), options)}")


def check_integer(key: str, value: object, *, minimum: int, maximum: int | None = None) -> int:
    """Return `value` if it is a whole number within the bounds."""
    rule = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
        if whole >= minimum and (maximum is None or whole <= maximum):
            return whole
    raise InputError(f"{key} must be a whole number {rule}, got {value!r}. Set it within that range.")


def check_number(key: str, value: object, *, minimum: float = -math.inf, maximum: float = math.inf) -> float:
    """Return `value` if it is a finite real number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{key} must be a finite number, got {value!r}. Write a number such as 0.5.")
    if not minimum <= float(value) <= maximum:
        rule = f"at least {minimum:g}" if maximum == math.inf else f"from {minimum:g} to {maximum:g}"
        raise InputError(f"{key} must be {rule}, got {value!r}. Set it within that range.")
    return float(value)


def check_type(key: str, value: object, kind: Any, wanted: str, remedy: str) -> None:
    """Refuse a value that is no instance of `kind`, which the message calls `wanted`."""
    if isinstance(value, kind):
        return
    # A result holds its design and its curves, and a design its model.
    if isinstance(getattr(value, key, None), kind):
        remedy = f"Pass its attribute {key}."
    raise InputError(f"{key} must be {wanted}, got {type(value).__name__}. {remedy}")


def check_path(key: str, value: Any) -> Path:
    """Return `value` as a path, if it is one or is text."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{key} must be a path, got {type(value).__name__}. Give it as text, or as a Path.")
    return Path(value)
