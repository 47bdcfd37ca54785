"""Truncated SU(N) lattice QCD on neutral-atom machines."""
