"""Real machines: programs for Aquila, and readers of measured shots. Nothing here uses a network."""

from rydlgt.hardware.braket import from_braket
from rydlgt.hardware.capabilities import is_capabilities, read_capabilities
from rydlgt.hardware.limits import AquilaLimits
from rydlgt.hardware.program import LocalDetuning, Program, Waveform

__all__ = [
    "AquilaLimits",
    "LocalDetuning",
    "Program",
    "Waveform",
    "from_braket",
    "is_capabilities",
    "read_capabilities",
]
