"""Where the atoms go: rings and lines, folded where they must be, in any number of copies."""

from rydlgt.rydberg.layout.register import (
    Shape,
    Spacings,
    build_register,
    interactions,
    positions,
    spacing_choices,
)

__all__ = ["Shape", "Spacings", "build_register", "interactions", "positions", "spacing_choices"]
