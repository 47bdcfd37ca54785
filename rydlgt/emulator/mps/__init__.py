"""Chains and rings of atoms as matrix product states. docs/physics/long-atom-chains.md explains the method."""
