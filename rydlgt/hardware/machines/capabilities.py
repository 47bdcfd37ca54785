"""Aquila's limits from a capabilities file, in Bloqade's layout or in Braket's."""

from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from rydlgt.hardware.document import Node
from rydlgt.hardware.machines.limits import AquilaLimits

# A leaf is the field of AquilaLimits and the power of ten that takes SI units to ours. A list of two
# leaves is a range, and None is a key that says nothing about limits.
_Layout = dict[str, Any]


def _range(key: str, field: str, exponent: int) -> _Layout:
    low, high = ((field.format(end), exponent) for end in ("min", "max"))
    return {f"{key}_min": low, f"{key}_max": high, f"{key}_range": [low, high]}


_GLOBAL = {
    **_range("rabi_frequency", "{}_amplitude", -6),
    **_range("detuning", "{}_detuning", -6),
    **_range("phase", "{}_phase", 0),
    "rabi_frequency_resolution": ("amplitude_resolution", -6),
    "rabi_frequency_slew_rate_max": ("amplitude_slew", -12),
    "detuning_resolution": ("detuning_resolution", -6),
    "detuning_slew_rate_max": ("detuning_slew", -12),
    "phase_resolution": ("phase_resolution", 0),
    "time_min": ("min_duration_us", 6),
    "time_max": ("max_duration_us", 6),
    "time_resolution": ("time_resolution_us", 6),
    "time_delta_min": ("min_step_us", 6),
}
_LOCAL = {
    **_range("detuning", "local_{}_detuning", -6),
    **_range("site_coefficient", "local_{}_weight", 0),
    "detuning_slew_rate_max": ("local_slew", -12),
    "number_local_detuning_sites": ("local_max_sites", 0),
    "number_local_detuning_sites_max": ("local_max_sites", 0),
    "spacing_radial_min": ("local_min_spacing_um", 6),
    "time_resolution": ("local_time_resolution_us", 6),
    "time_delta_min": ("local_min_step_us", 6),
}
_CAPABILITIES = {
    "task": {"number_shots_min": ("min_shots", 0), "number_shots_max": ("max_shots", 0)},
    "lattice": {
        "number_qubits_max": ("max_atoms", 0),
        "area": {"width": ("width_um", 6), "height": ("height_um", 6)},
        "geometry": {
            "spacing_radial_min": ("min_spacing_um", 6),
            "spacing_vertical_min": ("min_row_spacing_um", 6),
            "position_resolution": ("position_resolution_um", 6),
            "number_sites_max": ("max_sites", 0),
        },
    },
    "rydberg": {
        "c6_coefficient": ("c6", 30),
        "global": _GLOBAL,
        "rydberg_global": _GLOBAL,
        "local": _LOCAL,
        "rydberg_local": _LOCAL,
    },
    "qubit_count": ("max_atoms", 0),
    "braket_schema_header": None,
    "performance": None,
}
_POSITIVE = ("resolution", "slew", "c6", "width", "height", "step", "max_amplitude", "max_duration")


def is_capabilities(document: object) -> bool:
    """Return whether a JSON document describes Aquila, as opposed to a Pulser device."""
    keys = {key.lower() for key in document} if isinstance(document, dict) else set()
    if keys & {"channels", "rydberg_level"}:
        return False
    return bool(keys & {"capabilities", "paradigm", "rydberg", "lattice"}) or (len(keys) == 2 and "version" in keys)


def read_capabilities(document: object, path: Path) -> AquilaLimits:
    """Return the limits in the JSON document from `path`. Those that it leaves out keep their defaults.

    It may be Bloqade's `capabilities.json`, or the JSON of a Braket device's `properties` or of their
    `paradigm`. A local detuning of `null` means that the device has none.
    """
    root = Node(document, path)
    if root.get("capabilities", "version"):
        root.check_keys(["version", "capabilities"])
        root = root["capabilities"]
    fields = dict(_read(root.get("paradigm") or root, _CAPABILITIES))
    limits = AquilaLimits(**fields)
    for name, low in vars(limits).items():
        high = vars(limits).get(name.replace("min_", "max_"), low)
        if low > high:
            raise root.error(f"{name} must not exceed its maximum, got {low:g} and {high:g}", "Swap them.")
    return limits


def _read(node: Node, layout: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(layout, dict):
        node.check_keys(layout)
        if any(value is None and key.lower().endswith("local") for key, value in node.value.items()):
            yield "local_max_sites", 0
        for key, inner in layout.items():
            if child := node.get(key):
                yield from _read(child, inner)
    elif isinstance(layout, list):
        for end, inner in zip(node.entries(2), layout, strict=True):
            yield from _read(end, inner)
    elif layout is not None:
        field, exponent = layout
        if node.number() <= 0 and any(word in field for word in _POSITIVE):
            raise node.expected("a number above 0")
        counts = isinstance(getattr(AquilaLimits, field), int)
        yield field, node.integer() if counts else float(Decimal(repr(node.number())).scaleb(exponent))
