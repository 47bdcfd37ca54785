"""A model's moves as flat arrays, in which compiled code finds what applies to a configuration."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydlgt.gauge import Terms


class MoveTree(NamedTuple):
    """A search tree for each move, which branches on the level of one of its links after another.

    Attributes:
        links: The links of each move, shape (moves, widest), padded.
        widths: The number of links of each move.
        roots: The first node of each move.
        children: The next node, shape (nodes, levels). The last link leads to a leaf. Zero leads nowhere.
        leaf_starts: The transitions of leaf i are those from `leaf_starts[i]` to `leaf_starts[i + 1]`.
        spans: The first transition of each move's tree, and the one after its last.
        sources: The levels before each transition, shape (transitions, widest).
        targets: The levels after it.
        codes: Each transition's index into the distinct amplitudes.
    """

    links: NDArray[np.uint32]
    widths: NDArray[np.uint32]
    roots: NDArray[np.uint32]
    children: NDArray[np.uint32]
    leaf_starts: NDArray[np.uint32]
    spans: NDArray[np.int64]
    sources: NDArray[np.uint32]
    targets: NDArray[np.uint32]
    codes: NDArray[np.unsignedinteger]


@dataclass(frozen=True, eq=False)
class CompiledMoves:
    """The tree, the kind and amplitude behind each code, and the most transitions out of any one row."""

    tree: MoveTree
    kinds: tuple[str, ...]
    amplitudes: NDArray[np.float64]
    most_transitions: int


@functools.lru_cache(maxsize=8)
def compile_moves(terms: Terms, levels: int) -> CompiledMoves:
    """Return the moves of `terms` with both directions of each transition."""
    widest = max(len(move.links) for move in terms.moves)
    children = [np.zeros((1, levels), dtype=np.uint32)]
    leaf_sizes = [np.zeros(1, dtype=np.intp)]
    sources, targets, codes, transitions = [], [], [], 0
    elements: dict[tuple[str, float], int] = {}
    trees = []
    # Moves that share their tables, as the links of a ring do, share a tree.
    planted: dict[tuple[object, ...], tuple[int, int, int, int]] = {}
    for move in terms.moves:
        key = (move.kind, id(move.before), id(move.after), id(move.amplitudes))
        if key not in planted:
            before, after = np.concatenate([move.before, move.after]), np.concatenate([move.after, move.before])
            first_node, first_leaf = sum(map(len, children)), sum(map(len, leaf_sizes))
            nodes, leaves = _grow(before, levels, first_node, first_leaf)
            order = np.argsort(leaves, kind="stable")
            children += nodes
            leaf_sizes.append(np.bincount(leaves))
            padding = ((0, 0), (0, widest - len(move.links)))
            sources.append(np.pad(before[order], padding))
            targets.append(np.pad(after[order], padding))
            values, which = np.unique(np.tile(move.amplitudes, 2)[order], return_inverse=True)
            known = [elements.setdefault((move.kind, value), len(elements)) for value in values]
            codes.append(np.array(known, dtype=np.intp)[which])
            planted[key] = first_node, transitions, transitions + len(order), int(leaf_sizes[-1].max(initial=0))
            transitions += len(order)
        trees.append(planted[key])

    roots, firsts, stops, largest_leaves = zip(*trees, strict=True)
    tree = MoveTree(
        links=np.array([move.links + (0,) * (widest - len(move.links)) for move in terms.moves], np.uint32),
        widths=np.array([len(move.links) for move in terms.moves], np.uint32),
        roots=np.array(roots, np.uint32),
        children=np.concatenate(children),
        leaf_starts=np.concatenate([[0], *leaf_sizes]).cumsum().astype(np.uint32),
        spans=np.column_stack([firsts, stops]),
        sources=np.ascontiguousarray(np.concatenate(sources), dtype=np.uint32),
        targets=np.ascontiguousarray(np.concatenate(targets), dtype=np.uint32),
        codes=np.concatenate(codes).astype(np.uint16 if len(elements) <= 2**16 else np.uint32),
    )
    kinds = tuple(kind for kind, _ in elements)
    return CompiledMoves(tree, kinds, np.array([value for _, value in elements]), sum(largest_leaves))


def _grow(
    sources: NDArray[np.integer], levels: int, first_node: int, first_leaf: int
) -> tuple[list[NDArray[np.uint32]], NDArray[np.intp]]:
    """Return the nodes of one tree, layer by layer, and the leaf of each source counted from zero."""
    layers = []
    node, count = np.zeros(len(sources), dtype=np.intp), 1
    for depth, column in enumerate(sources.T, start=1):
        branches, node = np.unique(node * levels + column, return_inverse=True)
        first_node += count
        layer = np.zeros((count, levels), dtype=np.uint32)
        layer.flat[branches] = np.arange(len(branches)) + (first_node if depth < sources.shape[1] else first_leaf)
        layers.append(layer)
        count = len(branches)
    return layers, node
