"""Exact T1 dynamics beside QuSpin: a ring at N = 3 and g = m = 0.5, from the vacuum, at 100 times up to t = 10.

Usage: python -m benchmarks.exact_quspin [LINKS]

Each run has a fresh process and is timed from the model to the curves, after a warm-up on a small ring.
"""

import os
import sys

import numpy as np

from benchmarks.harness import header, in_fresh_process, peak_gb, row, timed

COLORS, COUPLING, MASS = 3, 0.5, 0.5
TIMES = np.linspace(0.1, 10, 100)


def rydlgt_solver():
    from rydlgt import Chain, evolve

    def solve(links, symmetric):
        model = Chain("T1", links=links, colors=COLORS, coupling=COUPLING, mass=MASS)
        return evolve(model, TIMES, symmetric=symmetric)["value"].sel(observable="fidelity").values[0]

    return solve


def quspin_callbacks():
    from numba import carray, cfunc, uint32
    from quspin.basis.user import map_sig_32, op_sig_32, pre_check_state_sig_32

    @cfunc(op_sig_32, locals={"bit": uint32})
    def act(result_pointer, name, site, links, args):
        result = carray(result_pointer, 1)[0]
        bit = 1 << site
        if name == ord("n"):
            result.matrix_ele *= (result.state & bit) != 0
        elif result.state & ((1 << (site + 1) % links) | (1 << (site + links - 1) % links)):
            result.matrix_ele = 0
        else:
            result.state ^= bit
        return 0

    @cfunc(pre_check_state_sig_32)
    def blockaded(state, links, args):
        return state & ((state >> 1) | (state << (links - 1))) == 0

    @cfunc(map_sig_32)
    def translate(state, links, sign, args):
        return (state >> 1) | ((state & 1) << (links - 1))

    @cfunc(map_sig_32, locals={"mirrored": uint32})
    def reflect(state, links, sign, args):
        mirrored = 0
        for site in range(links):
            mirrored = (mirrored << 1) | ((state >> site) & 1)
        return mirrored

    return act, blockaded, translate, reflect


def quspin_solver():
    os.environ.setdefault("OMP_NUM_THREADS", str(os.cpu_count()))
    from quspin.basis.user import user_basis
    from quspin.operators import hamiltonian
    from quspin.tools.evolution import expm_multiply_parallel

    act, blockaded, translate, reflect = quspin_callbacks()
    nothing = np.array([], dtype=np.uint32)
    pair_energy = COUPLING**2 * (COLORS**2 - 1) / (4 * COLORS) + 2 * MASS

    def solve(links, symmetric):
        blocks = {"T": (translate, links, 0, nothing), "P": (reflect, 2, 0, nothing)} if symmetric else {}
        basis = user_basis(
            np.uint32,
            links,
            {"op": act, "op_args": nothing},
            allowed_ops=set("xn"),
            pre_check_state=(blockaded, None),
            Ns_block_est=int(1.62**links) + 100,
            parallel=True,
            **blocks,
        )
        terms = [
            [name, [[value, j] for j in range(links)]] for name, value in (("x", COLORS**0.5 / 2), ("n", pair_energy))
        ]
        checks = dict.fromkeys(("check_symm", "check_herm", "check_pcon"), False)
        matrix = hamiltonian(terms, [], basis=basis, dtype=np.float64, **checks).tocsr()
        step = expm_multiply_parallel(matrix, a=-1j * TIMES[0], dtype=np.complex128)
        state, work, vacuum = np.zeros(basis.Ns, complex), np.zeros(2 * basis.Ns, complex), basis.index(0)
        state[vacuum] = 1
        return np.array([abs(step.dot(state, work_array=work, overwrite_v=True)[vacuum]) ** 2 for _ in TIMES])

    return solve


def measure(make_solver, links, symmetric):
    solve = make_solver()
    solve(20, symmetric)
    return *timed(solve, links, symmetric), peak_gb()


def main(links=30):
    header("links", "sector", "QuSpin", "rydlgt", "ratio", "QuSpin memory", "rydlgt memory", "fidelities differ by")
    for symmetric in (True, False):
        ours, found, our_gb = in_fresh_process(measure, rydlgt_solver, links, symmetric)
        theirs, expected, their_gb = in_fresh_process(measure, quspin_solver, links, symmetric)
        times = f"{theirs:.3g} s", f"{ours:.3g} s", f"{theirs / ours:.1f}"
        memory = f"{their_gb:.1f} GB", f"{our_gb:.1f} GB"
        row(links, "symmetric" if symmetric else "whole", *times, *memory, f"{abs(found - expected).max():.0e}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
