"""Counting states without listing them. Counts are decimals, so that any size can be stated."""

import decimal
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

from rydlgt.gauge.model import Constraint

WIDE = decimal.Context(prec=28, Emax=decimal.MAX_EMAX)
_MOST_LEVELS_MULTIPLIED = 100
# Counts are scaled down by this many bits before they leave the range of a float.
_SCALE_BITS = 512


def extrapolate(count: Callable[[int], float | Decimal], size: int, *, longest: int) -> Decimal:
    """Return `count(size)`. Past `longest`, which no memory holds, continue its geometric growth."""
    if size <= longest:
        return Decimal(count(size))
    base = longest - (size - longest) % 2
    smaller, larger = Decimal(count(base - 2)), Decimal(count(base))
    return WIDE.multiply(larger, WIDE.power(WIDE.divide(larger, smaller), (size - base) // 2))


def count_chain(constraints: Sequence[Constraint]) -> float:
    """Return the number of rows that pass the constraints of a chain's sites, by transfer matrices."""
    ring = len(constraints[0].links) == 2
    tables = [constraint.allowed for constraint in constraints]
    if ring and len(tables[0]) > _MOST_LEVELS_MULTIPLIED and all(table is tables[0] for table in tables):
        return float(np.rint(np.sum(np.linalg.eigvalsh(tables[0].astype(float)) ** len(tables))))
    paths = np.eye(len(tables[0])) if ring else tables[0].astype(float)
    for table in tables if ring else tables[1:-1]:
        paths = table.T @ paths
    return float(paths.trace() if ring else paths[tables[-1]].sum())


def count_plane_partitions(*sides: int) -> Decimal:
    """Return MacMahon's number of plane partitions in a box with these three sides."""
    shortest, a, b = sorted(sides)
    i = np.arange(1.0, shortest + 1)
    logs = special.gammaln(i + a + b) + special.gammaln(i) - special.gammaln(i + a) - special.gammaln(i + b)
    if logs.sum() > 60:
        return WIDE.exp(Decimal(float(logs.sum())))
    factors = (Fraction(math.comb(k + a + b, a), math.comb(k + a, a)) for k in range(shortest))
    return Decimal(int(math.prod(factors)))


def count_allowed(constraints: Sequence[Constraint]) -> int:
    """Return the number of rows that pass all constraints, exactly up to 2⁵³. Every link must occur in one.

    The cost is exponential in the number of links that earlier and later constraints share.
    """
    last_use = {link: index for index, constraint in enumerate(constraints) for link in constraint.links}
    # `ways` counts the partial rows, with an axis for each link that a later constraint reads.
    ways, bits = np.ones(()), 0
    waiting: list[int] = []
    for index, constraint in enumerate(constraints):
        axes = {link: axis for axis, link in enumerate(dict.fromkeys([*waiting, *constraint.links]))}
        known, waiting = range(len(waiting)), [link for link in axes if last_use[link] > index]
        read, kept = ([axes[link] for link in links] for links in (constraint.links, waiting))
        operands: list[Any] = [ways, list(known), constraint.allowed.astype(float), read, kept]
        ways = np.einsum(*operands)
        if ways.max() > 2.0 ** (_SCALE_BITS + 64):
            ways, bits = ways / 2.0**_SCALE_BITS, bits + _SCALE_BITS
    return int(ways) << bits


def count_packings(pieces: Iterable[frozenset[int]]) -> int:
    """Return the number of ways to choose pieces that share no element. Each piece spans a short range."""
    # Sets are the bits of whole numbers. Choices merge once they agree on the elements that are still to come.
    partial = Counter({0: 1})
    for piece in sorted(pieces, key=min):
        first, bits = min(piece), sum(1 << element for element in piece)
        grown: Counter[int] = Counter()
        for used, ways in partial.items():
            ahead = used >> first << first
            grown[ahead] += ways
            if not ahead & bits:
                grown[ahead | bits] += ways
        partial = grown
    return partial.total()
