"""Exact dynamics of any model: sectors, time evolution, long-time averages and eigenstates."""

from rydlgt.exact.cutoffs import CutoffLadder, Rung, check_ladder, raise_cutoff, raised
from rydlgt.exact.dynamics import distributions, states
from rydlgt.exact.matrices import Basis, Hamiltonian, Spectrum, dimension, hamiltonian, spectrum
from rydlgt.exact.reference import METHODS, Reference, check_reference, evolve, is_quick, reference_of
from rydlgt.exact.sector.sector import Sector, build_sector
from rydlgt.exact.sector.size import check_size
