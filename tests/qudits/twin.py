"""Encoded chains written out slowly, from the paper's table and `qutip.tensor`, with nothing from rydlgt.qudits."""

import itertools
from math import sqrt

import numpy as np
import qutip

from tests.gauge.slow_chain import FLUX, casimirs, paper_table

ALPHABETS = {
    "T1": "1 N",
    "T2": "1 N Nb",
    "T3p": "1 N",
    "T3": "1 N Nb",
    "T4": "1 N Nb Ad A2 S2",
    "T5": "1 N Nb Ad A2 A2b S2 S2b",
}


def link_dims(encoding, d):
    return {"qudit": [d], "binary": [2] * int(np.ceil(np.log2(d))), "one-hot": [2] * d}[encoding]


def code(encoding, d, level):
    if encoding == "binary":
        return [int(bit) for bit in format(level, f"0{len(link_dims(encoding, d))}b")]
    return [level] if encoding == "qudit" else [int(qubit == level) for qubit in range(d)]


def product(dims, factors):
    """The tensor product of |a><b| for each carrier: (a, b) in `factors`, and identities."""
    parts = [qutip.projection(d, *factors[k]) if k in factors else qutip.qeye(d) for k, d in enumerate(dims)]
    return qutip.tensor([part.to("CSR") for part in parts])


def link_factors(encoding, d, link, to, source):
    """|to><source| on one link."""
    first = link * len(link_dims(encoding, d))
    if encoding == "one-hot":
        return {first + to: (1, 1)} if to == source else {first + to: (1, 0), first + source: (0, 1)}
    return dict(enumerate(zip(code(encoding, d, to), code(encoding, d, source), strict=True), start=first))


def hamiltonian(model, encoding, hop_factor=1):
    labels, links = ALPHABETS[model.truncation].split(), model.links
    d = len(labels)
    dims = link_dims(encoding, d) * links
    total = 0 * product(dims, {})
    for link in range(links):
        for level, label in enumerate(labels):
            energy = model.coupling**2 / 2 * casimirs(model.colors)[label] + 2 * model.mass * FLUX[label]
            total += energy * product(dims, link_factors(encoding, d, link, level, level))
        for (left, one, other, right), amplitude in paper_table(model.truncation, model.colors).items():
            factors = link_factors(encoding, d, link, labels.index(other), labels.index(one))
            for neighbour, label in ((link - 1, left), (link + 1, right)):
                if model.boundary == "periodic" or 0 <= neighbour < links:
                    factors |= link_factors(encoding, d, neighbour % links, *[labels.index(label)] * 2)
                elif label != "1":
                    amplitude = 0
            term = hop_factor * amplitude / 2 * product(dims, factors)
            total += term + term.dag()
    return total


def collapse_operators(dims, dephasing=0, decay=0, depolarizing=0):
    operators = []
    for carrier, d in enumerate(dims):
        jumps = [(dephasing, a, a) for a in range(d)] + [(decay, 0, a) for a in range(1, d)]
        jumps += [(depolarizing / d, a, b) for a in range(d) for b in range(d)]
        operators += [sqrt(rate) * product(dims, {carrier: (a, b)}) for rate, a, b in jumps if rate]
    return operators


def level_probabilities(model, encoding, times, *, readout_error=0, hop_factor=1, **rates):
    """From `mesolve`, with one axis of times and then one per link. The last level is the invalid code."""
    d = len(ALPHABETS[model.truncation].split())
    dims = link_dims(encoding, d) * model.links
    start = qutip.basis(dims, [digit for level in model.initial_levels for digit in code(encoding, d, level)])
    result = qutip.mesolve(
        hamiltonian(model, encoding, hop_factor),
        start.proj(),
        times,
        collapse_operators(dims, **rates),
        options={"atol": 1e-10, "rtol": 1e-8, "nsteps": 10**6},
    )
    found = np.array([state.diag().real for state in result.states]).reshape(len(times), *dims)
    for size in dims:
        confusion = np.where(np.eye(size), 1 - readout_error, readout_error / (size - 1))
        found = np.tensordot(found, confusion, (1, 0))
    codes = [tuple(code(encoding, d, level)) for level in range(d)]
    patterns = list(itertools.product(*map(range, link_dims(encoding, d))))
    reading = np.eye(d + 1)[[codes.index(pattern) if pattern in codes else d for pattern in patterns]]
    found = found.reshape(len(times), *[len(patterns)] * model.links)
    for _ in range(model.links):
        found = np.tensordot(found, reading, (1, 0))
    return found


def deviations(outcomes, expected, *, rarest=0.02):
    """(sample − expected) / standard error, for each configuration and time that is not rare."""
    scores = []
    for shots, probabilities in zip(outcomes, expected, strict=True):
        groups = np.arange(len(shots.weights)) if shots.trajectories is None else shots.trajectories
        cells = np.ravel_multi_index(tuple(shots.rows.T), probabilities.shape)
        total = shots.weights.sum()
        assert (probabilities.ravel()[cells] > 0).all(), "a forbidden configuration was found"
        for cell in np.flatnonzero((probabilities > rarest) & (probabilities < 1 - rarest)):
            probability, hits = probabilities.flat[cell], cells == cell
            mean = shots.weights[hits].sum() / total
            variance = probability * (1 - probability) / total
            if shots.trajectories is not None:
                variance = (np.bincount(groups, shots.weights * (hits - mean)) ** 2).sum() / total**2
            scores.append((mean - probability) / sqrt(variance))
    return np.array(scores)
