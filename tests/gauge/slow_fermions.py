"""The Kogut-Susskind theory on an open chain in fermions alone, with the gauge field integrated out.

H = ½ Σ (c†_{s,a} c_{s+1,a} + h.c.) + m Σ (quarks + antiquarks) + (g²/2) Σ_j Casimir(charge on sites ≤ j).
Even sites start full, and their holes are the antiquarks. It knows nothing of irreps or of the hopping rule.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply


def fermion_curves(links, colors, coupling, mass, times):
    sites = links + 1
    fock = np.arange(2 ** (sites * colors))
    vacuum = sum(1 << (site * colors + color) for site in range(0, sites, 2) for color in range(colors))
    fock = fock[np.bitwise_count(fock) == vacuum.bit_count()]

    def transfer(to, source):
        """Return c†_to c_source, with the Jordan-Wigner sign."""
        emptied = fock ^ (1 << source)
        able = np.flatnonzero((fock >> source & 1) & ~(emptied >> to) & 1)
        passed = sum(np.bitwise_count(emptied[able] & ((1 << mode) - 1)) for mode in (to, source))
        rows = np.searchsorted(fock, emptied[able] | (1 << to))
        return sparse.csr_array(((-1.0) ** passed, (rows, able)), shape=(len(fock), len(fock)))

    filling = [np.bitwise_count(fock >> (site * colors) & (2**colors - 1)).astype(float) for site in range(sites)]
    particles = [n if site % 2 else colors - n for site, n in enumerate(filling)]
    hops = sum(transfer(mode, mode + colors) for mode in range(links * colors))
    matrix = (hops + hops.T) / 2 + sparse.diags_array(mass * sum(particles))
    charge = dict.fromkeys(np.ndindex(colors, colors), 0)
    observables = {"fidelity": fock == vacuum, "quarks": sum(particles)}
    for link in range(links):
        charge = {(a, b): q + transfer(link * colors + a, link * colors + b) for (a, b), q in charge.items()}
        trace = sparse.diags_array(sum(filling[: link + 1]) ** 2 / colors)
        matrix += coupling**2 / 4 * (sum(q @ q.T for q in charge.values()) - trace)
        observables[f"flux[{link}]"] = sum((-1) ** (link - site) * particles[site] for site in range(link + 1))

    start = (fock == vacuum).astype(complex)
    probabilities = np.abs([expm_multiply(-1j * time * matrix, start) for time in times]) ** 2
    return {name: probabilities @ values for name, values in observables.items()}
