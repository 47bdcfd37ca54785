"""Gauge theories on Rydberg atoms: devices, registers, fitted drives and the finished design."""

from rydlgt.rydberg.designer import design
from rydlgt.rydberg.designs import POOR_ERROR, Design, run_design
from rydlgt.rydberg.devices import load_machine
from rydlgt.rydberg.problem import DRIVES, check_design
from rydlgt.rydberg.storage import load_design, save_design

__all__ = [
    "DRIVES",
    "POOR_ERROR",
    "Design",
    "check_design",
    "design",
    "load_design",
    "load_machine",
    "run_design",
    "save_design",
]
