"""Finding the machine that a user means, by its name, as an object or in a file."""

import os
from pathlib import Path
from typing import Any

import pulser
from pulser.devices import Device, VirtualDevice

from rydlgt.common.errors import InputError, suggest
from rydlgt.common.files import parse_json, read_text
from rydlgt.hardware.machines.aquila import aquila_machine
from rydlgt.hardware.machines.limits import AquilaLimits, is_capabilities, read_capabilities
from rydlgt.hardware.machines.machine import Machine
from rydlgt.hardware.machines.pulser_json import SAVE_AGAIN, load_device
from rydlgt.hardware.machines.pulser_machine import pulser_machine

_BUILT_IN = (pulser.AnalogDevice, pulser.WeightedAnalogDevice, pulser.DigitalAnalogDevice, pulser.MockDevice)
_MAX_DEVICE_BYTES = 10**7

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
    return load_device(chosen[0], path)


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
        raise InputError(f"{path} must hold a Pulser device or Aquila's capabilities, got neither. {SAVE_AGAIN}")
    return devices


def _is_device(value: Any) -> bool:
    return value.lstrip().startswith("{") if isinstance(value, str) else isinstance(value, dict) and "channels" in value
