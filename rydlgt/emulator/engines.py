"""The same experiment through Pulser's other emulators."""

from rydlgt.common.memory import format_count, require_memory

NAMES = ()


def require_shot_memory(atoms: int, sequences: int, shots: int, trajectories: int) -> None:
    """Refuse more shots than can be kept."""
    rows = sequences * min(shots, trajectories << atoms)
    require_memory(rows * (atoms + 40), f"Keeping {format_count(rows)} shots", "Use fewer shots or trajectories.")
