"""Finding the machine that a user means, by its name, as an object or in a file, and reading Pulser's JSON."""

import json
import math
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pulser
from pulser.abstract_repr import deserialize_device
from pulser.devices import Device, VirtualDevice
from pulser.exceptions.serialization import DeserializeDeviceError

from rydlgt.common.errors import InputError, suggest
from rydlgt.common.files import parse_json, read_text
from rydlgt.hardware.machines.aquila import aquila_machine
from rydlgt.hardware.machines.limits import AquilaLimits, is_capabilities, read_capabilities
from rydlgt.hardware.machines.machine import Machine
from rydlgt.hardware.machines.pulser_machine import pulser_machine

_BUILT_IN = (pulser.AnalogDevice, pulser.WeightedAnalogDevice, pulser.DigitalAnalogDevice, pulser.MockDevice)
_MAX_DEVICE_BYTES = 10**7
_TEXT_KEYS = ("name", "id", "version", "slug", "description")
_QUOTED = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?|true|false|null")
_SAVE_AGAIN = "Mend it, or save the device again with device.to_abstract_repr()."

DeviceSpec = Machine | Device | VirtualDevice | AquilaLimits | str | os.PathLike[str]


def load_machine(spec: DeviceSpec) -> Machine:
    """Return the machine that `spec` stands for.

    Args:
        spec: A Pulser device, the name of a built-in one or "Aquila" in any letter case, or the path of a
            JSON file. The file holds a Pulser device, the list of devices that Pasqal's cloud publishes, or
            Aquila's capabilities. `path#NAME` picks one device from a list.
    """
    if isinstance(spec, Machine):
        return spec
    if isinstance(spec, Device | VirtualDevice):
        return pulser_machine(spec)
    if isinstance(spec, AquilaLimits):
        return aquila_machine(spec)
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"device must be a Pulser device, a name or a path, got {spec!r}. Try AnalogDevice.")
    text = os.fspath(spec).strip()
    named: dict[str, DeviceSpec] = {device.name: device for device in _BUILT_IN} | {"Aquila": AquilaLimits()}
    for name, device in named.items():
        if text.lower() == name.lower():
            return load_machine(device)
    for file, choice in ((text, ""), text.rpartition("#")[::2]):
        if os.path.isfile(os.path.expanduser(file)):  # noqa: PTH111, PTH113 (these never raise)
            return load_machine(_read_device(Path(file).expanduser(), choice))
    raise InputError(
        f"device must be a known name or the path of a JSON file that exists, got {text!r}. " + suggest(text, named)
    )


def load_sequence(text: str, refusal: Callable[[str], InputError]) -> pulser.Sequence:
    """Return the sequence in Pulser's JSON, or raise what `refusal` makes of Pulser's reason."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return pulser.Sequence.from_abstract_repr(text)
    except Exception as error:  # Pulser and its schema validator raise a dozen types.
        raise refusal(reason_of(error)) from None


def reason_of(error: BaseException) -> str:
    """Return why Pulser refuses a document. Its own message for a fault against the schema is the whole document."""
    return (_explain(error).removesuffix(f". {_SAVE_AGAIN}") or type(error).__name__).splitlines()[0][:200]


def _read_device(path: Path, choice: str) -> Device | VirtualDevice | AquilaLimits:
    document = parse_json(read_text(path, max_bytes=_MAX_DEVICE_BYTES), path)
    # json.dump of Pulser's text gives one long string.
    document = parse_json(document, path) if _is_device(document) and isinstance(document, str) else document
    if is_capabilities(document):
        return read_capabilities(document, path)
    devices = _listed_devices(document, path)
    chosen = [found for name, found in devices.items() if choice.lower() in ("", name.lower())]
    if len(chosen) != 1:
        raise InputError(
            f"device must pick one of the devices in {path}, got {choice or 'no name'}. "
            f"Write {path}#NAME. {suggest(choice, devices)}"
        )
    try:
        with warnings.catch_warnings():
            # Files from earlier releases of Pulser hold fields that it now derives or ignores.
            warnings.simplefilter("ignore", DeprecationWarning)
            return deserialize_device(json.dumps(_with_plain_numbers(chosen[0], "the device")))
    except (DeserializeDeviceError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is not a valid Pulser device: {_explain(error)}") from None


def _listed_devices(document: Any, path: Path) -> dict[str, Any]:
    """Return the devices of a file by name. The cloud wraps each, as JSON text, in a list or under its name."""
    entries = document.get("data", document) if isinstance(document, dict) else document
    if isinstance(entries, dict) and entries and all(map(_is_device, entries.values())):
        entries = [{"device_type": name, "specs": specs} for name, specs in entries.items()]
    devices = {}
    for entry in entries if isinstance(entries, list) else [entries]:
        specs = entry.get("specs", entry) if isinstance(entry, dict) else None
        if isinstance(specs, str):
            specs = parse_json(specs, path)
        if isinstance(specs, dict):
            devices[str(entry.get("device_type") or specs.get("name"))] = specs
    if not devices:
        raise InputError(f"{path} must hold a Pulser device or Aquila's capabilities, got neither. {_SAVE_AGAIN}")
    return devices


def _is_device(value: Any) -> bool:
    return value.lstrip().startswith("{") if isinstance(value, str) else isinstance(value, dict) and "channels" in value


def _with_plain_numbers(node: Any, key: str) -> Any:
    """Return a document with 60 for 60.0 and for "60", as Pulser wants. Refuse numbers that are not finite."""
    if isinstance(node, dict):
        return {name: _with_plain_numbers(value, name) for name, value in node.items()}
    if isinstance(node, list):
        return [_with_plain_numbers(value, key) for value in node]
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
        return f"{str(error).rstrip('.')}. {_SAVE_AGAIN}"
    fault = min(_schema_faults(error), key=lambda found: found.validator != "additionalProperties")
    place = fault.json_path.removeprefix("$").removeprefix(".") or "the top level"
    if fault.validator == "additionalProperties":
        known = fault.schema["properties"]
        key = next(key for key in fault.instance if key not in known)
        return f"{key!r} in {place} is not a known key. {suggest(key, known)}"
    return f"in {place}, {fault.message[:200]}. {_SAVE_AGAIN}"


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
