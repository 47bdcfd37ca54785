"""From a shape and a spacing to a register that the machine accepts."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pulser
from pulser.devices import Device
from pulser.register import RegisterLayout
from scipy.spatial.distance import pdist, squareform

from rydlgt.common.errors import InputError, check_integer
from rydlgt.hardware.machines.devices import Machine
from rydlgt.rydberg.layout import calibrated
from rydlgt.rydberg.layout.area import Points, area_of
from rydlgt.rydberg.layout.folding import fold, folded_range
from rydlgt.rydberg.layout.regular import arrangements, regular_figures
from rydlgt.rydberg.layout.traps import add_traps, trap_counts

_SLACK = 1e-9
_FEWEST_FOLDED = 6


@dataclass(frozen=True)
class Shape:
    """A ring or a line of atoms, and how many copies of it share one run."""

    atoms: int
    ring: bool
    copies: int = 1

    def __post_init__(self) -> None:
        check_integer("links", self.atoms, minimum=3 if self.ring else 1)
        check_integer("copies", self.copies, minimum=1)

    def __str__(self) -> str:
        one = f"a {'ring' if self.ring else 'line'} of {self.atoms} atom{'s' * (self.atoms > 1)}"
        return one if self.copies == 1 else f"{self.copies} copies of {one}"


@dataclass(frozen=True)
class Spacings:
    """The distances between neighbours at which a shape fits on a machine.

    Attributes:
        low_um: The smallest.
        high_um: The largest.
        discrete: On a calibrated layout the only ones, ascending. Empty if the whole range is open.
        regular_um: The range in which the atoms form a perfect ring or a straight line, if there is one.
    """

    low_um: float
    high_um: float
    discrete: tuple[float, ...] = ()
    regular_um: tuple[float, float] | None = None

    def nearest(self, spacing_um: float) -> float:
        """Return the allowed spacing that is nearest by ratio."""
        clipped = min(max(spacing_um, self.low_um), self.high_um)
        return min(self.discrete, key=lambda choice: abs(np.log(choice / clipped)), default=clipped)


def spacing_choices(machine: Machine, shape: Shape) -> Spacings:
    """Return the spacings at which a shape fits, or raise `InputError` with the largest shape that does."""
    if spacings := _spacings(machine, shape):
        return spacings
    raise InputError(_refusal(machine, shape))


def positions(machine: Machine, shape: Shape, spacing_um: float) -> Points:
    """Return the positions of one copy in µm, shape (atoms, 2), in link order and before rounding."""
    return _place(machine, shape, spacing_um)[: shape.atoms]


def interactions(machine: Machine, positions_um: Points) -> Points:
    """Return the matrix of C6/r⁶ in rad/µs, with zeros on its diagonal."""
    return squareform(machine.c6 / pdist(positions_um) ** 6)


def build_register(machine: Machine, shape: Shape, spacing_um: float) -> pulser.Register:
    """Return all copies, one after the other, on a trap layout if the device takes one."""
    area, device = area_of(machine), machine.device
    count = shape.atoms * shape.copies
    ids = [f"q{index}" for index in range(count)]
    points = _place(machine, shape, spacing_um)
    if not isinstance(device, Device):
        # One copy and its shifts are rounded apart, so that all copies stay the same.
        shifts = area.rounded(points[:: shape.atoms] - points[0])
        copies = area.rounded(shifts[:, None] + area.rounded(points[: shape.atoms]))
        return pulser.Register(dict(zip(ids, copies.reshape(-1, 2), strict=True)))
    points = points.round(6)
    if _fixed_layouts(machine) is not None:
        layout = _on_fixed_layouts(machine, shape)[spacing_choices(machine, shape).nearest(spacing_um)][0]
    else:
        fewest, preferred = trap_counts(device, count)
        layout = RegisterLayout(add_traps(area, points, preferred) + 0.0)
        if layout.number_of_traps < fewest:
            raise InputError(
                f"{machine.name} needs {fewest} traps for {shape}, and has room for {layout.number_of_traps} "
                f"at a spacing of {spacing_um:.3g} µm. Use fewer links or copies."
            )
    register = layout.define_register(*layout.get_traps_from_coordinates(*points[:count]), qubit_ids=ids)
    device.validate_register(register)
    assert isinstance(register, pulser.Register)
    return register


def _place(machine: Machine, shape: Shape, spacing_um: float) -> Points:
    """Return the atoms of all copies in µm, followed by any spare traps that were fitted with them."""
    choices = spacing_choices(machine, shape)
    nearest = choices.nearest(spacing_um)
    if not abs(spacing_um / nearest - 1) <= (1e-3 if choices.discrete else _SLACK):
        allowed = " or ".join(f"{choice:g}" for choice in choices.discrete)
        raise InputError(
            f"the spacing of {shape} on {machine.name} must be "
            f"{allowed or f'from {choices.low_um:.4g} to {choices.high_um:.4g}'} µm, got {spacing_um:.6g}. "
            f"Use {nearest:.6g}."
        )
    if choices.discrete:
        layout, traps = _on_fixed_layouts(machine, shape)[nearest]
        return layout.coords[traps]
    for low, high, figure in _regular(machine, shape):
        if low <= nearest <= high:
            return nearest * figure
    folded = fold(area_of(machine), shape.atoms, _traps_needed(machine, shape), nearest, ring=shape.ring)
    if folded is None:
        raise InputError(
            f"no way was found to fold {shape} on {machine.name} at a spacing of {nearest:.4g} µm. "
            "Use fewer links or a larger device."
        )
    return nearest * folded


@functools.lru_cache(maxsize=256)
def _spacings(machine: Machine, shape: Shape) -> Spacings | None:
    if shape.atoms * shape.copies > area_of(machine).max_atoms:
        return None
    if _fixed_layouts(machine) is not None:
        discrete = tuple(sorted(_on_fixed_layouts(machine, shape)))
        return Spacings(discrete[0], discrete[-1], discrete) if discrete else None
    ranges = [(low, high) for low, high, _ in _regular(machine, shape)]
    regular = _joined(ranges)
    # A chain of a few atoms has nothing to fold.
    if shape.copies == 1 and shape.atoms >= _FEWEST_FOLDED:
        folded = folded_range(area_of(machine), shape.atoms + (not shape.ring), _traps_needed(machine, shape))
        ranges += [folded] if folded else []
    whole = _joined(ranges)
    return Spacings(*whole, regular_um=regular) if whole else None


def _joined(ranges: list[tuple[float, float]]) -> tuple[float, float] | None:
    """Return the range that starts lowest, joined with all that overlap it."""
    if not ranges:
        return None
    low, high = min(ranges)
    for start, stop in sorted(ranges):
        high = max(high, stop) if start <= high else high
    return low, high


def _traps_needed(machine: Machine, shape: Shape) -> int:
    atoms = shape.atoms * shape.copies
    return trap_counts(machine.device, atoms)[0] if isinstance(machine.device, Device) else atoms


@functools.lru_cache(maxsize=64)
def _regular(machine: Machine, shape: Shape) -> list[tuple[float, float, Points]]:
    """Return the unfolded figures that fit, each after its range of spacings, the preferred one first."""
    area = area_of(machine)
    ranged = [
        (*area.spacing_range(arranged), arranged)
        for figure in regular_figures(area, shape.atoms, ring=shape.ring)
        for arranged in arrangements(area, figure, shape.copies)
    ]
    return [(low, high, figure) for low, high, figure in ranged if low <= high]


def _fixed_layouts(machine: Machine) -> tuple[RegisterLayout, ...] | None:
    """Return the layouts to which a machine is confined, or `None` if it takes any."""
    device = machine.device
    return device.pre_calibrated_layouts if isinstance(device, Device) and not device.accepts_new_layouts else None


@functools.lru_cache(maxsize=64)
def _on_fixed_layouts(machine: Machine, shape: Shape) -> dict[float, tuple[RegisterLayout, calibrated.Traps]]:
    device, count = machine.device, shape.atoms * shape.copies
    placed: dict[float, tuple[RegisterLayout, calibrated.Traps]] = {}
    for layout in _fixed_layouts(machine) or ():
        size = layout.number_of_traps
        too_empty = size > device.min_layout_traps and count < size * device.min_layout_filling
        if too_empty or count > int(size * device.max_layout_filling) or layout.dimensionality != 2:
            continue
        for spacing_um in calibrated.trap_spacings(layout):
            traps = calibrated.place(layout, spacing_um, shape.atoms, ring=shape.ring, copies=shape.copies)
            if traps is not None:
                placed.setdefault(spacing_um, (layout, traps))
    return placed


def _refusal(machine: Machine, shape: Shape) -> str:
    most_atoms, kind = int(area_of(machine).max_atoms), "ring" if shape.ring else "line"
    one = replace(shape, copies=1)
    if _spacings(machine, one):
        copies = 1
        while copies + 1 < shape.copies and _spacings(machine, replace(shape, copies=copies + 1)):
            copies += 1
        return (
            f"copies must be at most {copies} for {one} on {machine.name}, got {shape.copies}. Copies must "
            f"lie at least three spacings apart. Use fewer copies or links, or a larger device."
        )
    sizes = range(3 if shape.ring else 1, most_atoms + 1)
    if _fixed_layouts(machine) is not None:
        fitting = [atoms for atoms in sizes if _spacings(machine, replace(one, atoms=atoms))]
        return (
            f"links must give a {kind} that fits on the calibrated layout of {machine.name}, got {one}. "
            + (f"The largest {kind} that fits has {fitting[-1]} atoms. " if fitting else "")
            + (f"Use one of {', '.join(map(str, fitting))}, or a" if fitting else "Use a")
            + " device that accepts new layouts, such as AnalogDevice."
        )
    largest = next((atoms for atoms in reversed(sizes) if _spacings(machine, replace(one, atoms=atoms))), 0)
    return (
        f"links must give a {kind} that fits on {machine.name}, got {one}. The largest {kind} that fits, "
        f"folded if need be, has {largest} atoms. Use fewer links or a larger device."
    )
