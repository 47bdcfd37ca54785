"""Pulser's JSON of devices, registers and sequences, also after a user or another program has edited it."""

import json
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pulser
from pulser.abstract_repr import deserialize_device
from pulser.devices import Device, VirtualDevice
from pulser.exceptions.serialization import DeserializeDeviceError

from rydlgt.common.errors import InputError, suggest

SAVE_AGAIN = "Mend it, or save the device again with device.to_abstract_repr()."

# The endings of keys that hold text, even if it looks like a number.
_TEXT_KEYS = ("name", "id", "version", "slug", "description", "channel", "channels", "variable", "mask_targets")
_QUOTED = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?|true|false|null")
# The keys that hold one of a few words. Pulser writes all but these in lower case.
_CHOICE_KEYS = ("basis", "addressing", "limiting_beam", "controlled_beams", "op", "kind", "protocol")
_WITH_CAPITALS = {word.lower(): word for word in ("XY", "Global", "Local", "RED", "BLUE")}

Refusal = Callable[[str], InputError]


def load_device(document: Mapping[str, Any], path: Path) -> Device | VirtualDevice:
    """Return the device in a document."""
    try:
        with warnings.catch_warnings():
            # Files from earlier releases of Pulser hold fields that it now derives or ignores.
            warnings.simplefilter("ignore", DeprecationWarning)
            return deserialize_device(json.dumps(_tidied(document, "the device")))
    except (DeserializeDeviceError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is not a valid Pulser device: {_explain(error)}") from None


def load_sequence(text: str, refusal: Refusal) -> pulser.Sequence:
    """Return the sequence in some JSON, or raise what `refusal` makes of Pulser's reason."""
    return _load(pulser.Sequence.from_abstract_repr, text, refusal)


def load_register(text: str, refusal: Refusal) -> pulser.Register:
    """Return the register in some JSON, or raise what `refusal` makes of Pulser's reason."""
    return _load(pulser.Register.from_abstract_repr, text, refusal)


def _load(loader: Callable[[str], Any], text: str, refusal: Refusal) -> Any:
    """Tidy a document only if Pulser refuses it, so that one which Pulser wrote comes back exactly as it was."""
    # Pulser and its schema validator raise a dozen types.
    with warnings.catch_warnings(action="ignore"):
        with suppress(Exception):
            return loader(text)
        try:
            return loader(json.dumps(_tidied(json.loads(text), "the file")))
        except Exception as error:
            # Pulser's own message for a fault against the schema is the whole document.
            reason = _explain(error).removesuffix(f". {SAVE_AGAIN}") or type(error).__name__
            raise refusal(reason.splitlines()[0][:200]) from None


def _tidied(node: Any, key: str) -> Any:
    """Return a document with 60 for 60.0 and for "60", and Pulser's letter case. Refuse numbers that are not finite."""
    if isinstance(node, Mapping):
        return {name: _tidied(value, name) for name, value in node.items()}
    if isinstance(node, list):
        return [_tidied(value, key) for value in node]
    if isinstance(node, str) and key in _CHOICE_KEYS:
        return _WITH_CAPITALS.get(word := node.strip().lower(), word)
    if isinstance(node, str) and not key.endswith(_TEXT_KEYS) and _QUOTED.fullmatch(node.strip().lower()):
        node = json.loads(node.lower())
    if isinstance(node, float) and not math.isfinite(node):
        raise ValueError(f"{key} must be a finite number, got {node}")
    return int(node) if isinstance(node, float) and node.is_integer() else node


def _explain(error: BaseException) -> str:
    """Return the first cause of Pulser's refusal, with its place in the file."""
    while error.__cause__ is not None:
        error = error.__cause__
    if not hasattr(error, "validator"):
        return f"{str(error).rstrip('.')}. {SAVE_AGAIN}"
    fault = min(_schema_faults(error), key=lambda found: found.validator != "additionalProperties")
    place = fault.json_path.removeprefix("$").removeprefix(".") or "the top level"
    if fault.validator == "additionalProperties":
        known = fault.schema["properties"]
        key = next(key for key in fault.instance if key not in known)
        return f"{key!r} in {place} is not a known key. {suggest(key, known)}"
    return f"in {place}, {fault.message[:200]}. {SAVE_AGAIN}"


def _schema_faults(error: Any) -> list[Any]:
    """Return the faults against the schema. Where it offers alternatives, the nearest one counts."""
    by_alternative: dict[int, list[Any]] = defaultdict(list)
    for inner in error.context:
        by_alternative[inner.relative_schema_path[0]] += _schema_faults(inner)
    # An alternative of another type, such as null, has one fault but is never the one that was meant.
    return min(
        by_alternative.values(),
        key=lambda faults: (any(f.validator == "type" and f.instance is error.instance for f in faults), len(faults)),
        default=[error],
    )
