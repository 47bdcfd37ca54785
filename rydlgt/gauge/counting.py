"""Counting states without listing them. Counts are decimals, so that any size can be stated."""

import decimal
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np
from scipy import special

from rydlgt.gauge.model import Constraint

WIDE = decimal.Context(prec=28, Emax=decimal.MAX_EMAX)
_MOST_LEVELS_MULTIPLIED = 100


def extrapolate(count: Callable[[int], float], size: int, *, longest: int) -> Decimal:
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


def count_allowed(constraints: Sequence[Constraint], links: int) -> int:
    """Return the number of rows that pass all constraints, each of which spans a few nearby links."""
    levels = len(constraints[0].allowed)
    last_use = {link: max(max(c.links) for c in constraints if link in c.links) for link in range(links)}
    # Partial rows merge once they agree on the links that a later constraint reads.
    partial: Counter[tuple[tuple[int, int], ...]] = Counter({(): 1})
    for link in range(links):
        closing = [constraint for constraint in constraints if max(constraint.links) == link]
        grown: Counter[tuple[tuple[int, int], ...]] = Counter()
        for known, ways in partial.items():
            for level in range(levels):
                row = dict(known) | {link: level}
                if all(c.allowed[tuple(row[other] for other in c.links)] for c in closing):
                    grown[tuple(item for item in row.items() if last_use[item[0]] > link)] += ways
        partial = grown
    return partial.total()


def count_packings(pieces: Iterable[frozenset[int]]) -> int:
    """Return the number of ways to choose pieces that share no element. Each piece spans a short range."""
    partial: Counter[frozenset[int]] = Counter({frozenset(): 1})
    for piece in sorted(pieces, key=min):
        grown: Counter[frozenset[int]] = Counter()
        for used, ways in partial.items():
            ahead = frozenset(element for element in used if element >= min(piece))
            grown[ahead] += ways
            if not ahead & piece:
                grown[ahead | piece] += ways
        partial = grown
    return partial.total()
