"""The paper's table of chain moves (arXiv:2602.02344), applied to tuples of labels one at a time."""

from math import sqrt

FLUX = {"1": 0, "N": 1, "Nb": -1, "Ad": 0, "A2": 2, "A2b": -2, "S2": 2, "S2b": -2}


def casimirs(n):
    one, antisymmetric, symmetric = (n * n - 1) / (2 * n), (n * n - n - 2) / n, (n * n + n - 2) / n
    return dict(zip(FLUX, (0, one, one, n, antisymmetric, antisymmetric, symmetric, symmetric), strict=True))


def paper_table(truncation, n):
    """Return {(left, one level, the other level, right): M}."""
    rows = [
        ("1 1 N 1", sqrt(n), "T1 T2 T3p T3 T4 T5"),
        ("N 1 Nb N", 1 / sqrt(n), "T2 T3 T4 T5"),
        ("N 1 N 1", sqrt(n - 1), "T3p T3"),
        ("1 1 N N", sqrt(n - 1), "T3p T3"),
        ("N 1 N N", (n - 1) / sqrt(n), "T3p T3"),
        ("N Nb Ad N", sqrt((n * n - 1) / n), "T4 T5"),
        ("Nb N A2 Nb", sqrt((n - 1) / 2), "T4 T5"),
        ("Nb N S2 Nb", sqrt((n + 1) / 2), "T4 T5"),
        ("Ad N Ad Ad", sqrt(n / (n * n - 1)), "T5"),
        ("A2 Nb A2b A2", sqrt(2 / (n - 1)), "T5"),
        ("S2 Nb S2b S2", sqrt(2 / (n + 1)), "T5"),
    ]
    return {tuple(move.split()): value for move, value, used_in in rows if truncation in used_in.split()}


def neighbours(model, state):
    """Return {state after a move: matrix element}."""
    padded = (state[-1], *state, state[0]) if model.periodic else ("1", *state, "1")
    reached = {}
    for (left, one, other, right), value in paper_table(model.truncation, model.colors).items():
        for link in range(model.links):
            for old, new in ((one, other), (other, one)):
                if padded[link : link + 3] == (left, old, right):
                    reached[(*state[:link], new, *state[link + 1 :])] = value / 2
    return reached


def energy(model, state):
    casimir = casimirs(model.colors)
    return sum(model.coupling**2 / 2 * casimir[label] + 2 * model.mass * FLUX[label] for label in state)
