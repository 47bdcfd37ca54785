"""Exact dynamics of any model: sectors, time evolution, long-time averages and eigenstates."""

from rydlgt.exact.basis import Basis, Hamiltonian, dimension, hamiltonian
from rydlgt.exact.dynamics import distributions, evolve, states
from rydlgt.exact.eigenstates import Spectrum, spectrum
from rydlgt.exact.sector.sector import Sector, build_sector
from rydlgt.exact.sector.size import check_size

__all__ = [
    "Basis",
    "Hamiltonian",
    "Sector",
    "Spectrum",
    "build_sector",
    "check_size",
    "dimension",
    "distributions",
    "evolve",
    "hamiltonian",
    "spectrum",
    "states",
]
