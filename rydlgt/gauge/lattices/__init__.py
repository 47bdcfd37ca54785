"""The lattices that the models are written on: chains and hexagonal plaquettes."""
