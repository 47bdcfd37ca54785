"""Chains of any length as matrix product states, whose bonds are the links and carry their irreps."""
