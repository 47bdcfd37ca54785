"""Amazon Braket's analog programs and task results."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlgt.common.errors import InputError
from rydlgt.hardware.document import Node
from rydlgt.hardware.program import LocalDetuning, Program, Waveform


def from_braket(document: Any, path: Path = Path("program")) -> Program:
    """Return the program in Braket's AHS JSON. `path` names it in errors."""
    return read_program(Node(document, path))


def read_program(node: Node) -> Program:
    """Return the program in Braket's AHS layout."""
    register, hamiltonian = node["setup"]["ahs_register"], node["hamiltonian"]
    sites = read_sites(register["sites"], 1e6)
    (drive,) = hamiltonian["drivingFields"].entries(1)
    for field in ("amplitude", "detuning", "phase"):
        if (pattern := drive[field].get("pattern")) and pattern.value != "uniform":
            raise pattern.expected("'uniform'")
    terms = hamiltonian.get("localDetuning", "shiftingFields")
    fields = [term["magnitude"] for term in terms.entries()] if terms else []
    return Program(
        sites,
        read_waveform(drive["amplitude"]["time_series"], 1e-6),
        read_waveform(drive["detuning"]["time_series"], 1e-6),
        phase=read_waveform(drive["phase"]["time_series"], 1),
        local=tuple(
            LocalDetuning(read_waveform(field["time_series"], 1e-6), field["pattern"].numbers(len(sites)))
            for field in fields
        ),
        filling=register["filling"].numbers(len(sites)),
    )


def read_sites(node: Node, scale: float) -> NDArray[np.float64]:
    """Return a list of (x, y) pairs, times `scale`."""
    if not node.entries():
        raise node.expected("at least one site")
    return np.round(scale * np.array([site.numbers(2) for site in node.entries()]), 9)


def read_waveform(node: Node, scale: float) -> Waveform:
    """Return a series of `times` in seconds, and of `values` times `scale`."""
    times_us, values = 1e6 * node["times"].numbers(), scale * node["values"].numbers()
    try:
        return Waveform(times_us.round(10), values.round(10))
    except InputError as error:
        raise node.error(str(error)) from None
