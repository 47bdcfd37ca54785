"""The sizes of the stand-ins at each stage of a design, and the model on each."""

from dataclasses import dataclass, replace

import numpy as np

from rydlgt.gauge import Chain, InitialState, Meson, Pattern, String
from rydlgt.rydberg.mapping import AtomMapping, atom_mapping

# The largest chains at each stage, chosen for the wait. One too long for the last fit is calibrated on fewer atoms.
_SCREENED, _REFINED, _FITTED_UNDER_NOISE, _FITTED_WHOLE, _CALIBRATED, COMPARED = 8, 10, 10, 14, 12, 16
# A search that must avoid the real size starts on no fewer atoms than this.
_SMALLEST_SCREENED = 6
# A short chain is checked on one that is this much longer.
_HELD_OUT_EXCESS = 4
# A string's exact dynamics need all links of the chain, and not only those with an atom.
_MAX_STRING_ATOMS, _MAX_STRING_LINKS = 6, 20
_MAX_LINKS_BESIDE_STRING = 4


@dataclass(frozen=True)
class Sizes:
    """The number of atoms at each stage of a design.

    Attributes:
        screened: For trying many starts.
        refined: For fitting the best of them.
        fitted: For the last fit.
        held_out: For a check on a size that no fit saw.
        within_reach: Whether the real register can be compared with its exact dynamics.
        judged: For a choice among drives that must not look at the real register. It is not the fitted size.
    """

    screened: int
    refined: int
    fitted: int
    held_out: int
    within_reach: bool
    judged: int | None = None


def choose_sizes(mapping: AtomMapping, *, noisy: bool, blind: bool) -> Sizes:
    """Return the sizes. If they are `blind`, no fit and no choice has as many atoms as the real register."""
    usual, atoms = _usual_sizes(mapping, noisy=noisy), len(mapping.links)
    if not blind:
        return usual
    if mapping.complete:
        step, most_fitted, most_judged = (
            2,
            _CALIBRATED if noisy else _FITTED_WHOLE,
            _FITTED_WHOLE if noisy else COMPARED,
        )
    else:
        step, most_fitted, most_judged = 1, _MAX_STRING_ATOMS - 1, _MAX_STRING_ATOMS
    # A drive carries best from a size just above, and is judged as far from that size as it will be used.
    fitted = usual.fitted
    if fitted == atoms:
        fitted = atoms + step if atoms + step <= most_fitted else atoms - step
    nearby = (fitted + 2 * step, fitted + step) if atoms > fitted + step else (fitted + step, fitted + 2 * step)
    judged = next(size for size in (*nearby, fitted - step, fitted - 2 * step) if atoms != size <= most_judged)

    def other(size: int) -> int:
        """Return the size of an early stage, which should be small and yet hold a light cone."""
        if size != atoms:
            return size
        return atoms - step if mapping.complete and atoms > _SMALLEST_SCREENED + 1 else fitted

    refined = fitted if usual.refined == atoms and fitted <= _REFINED else other(usual.refined)
    return replace(usual, screened=other(usual.screened), refined=refined, fitted=fitted, judged=judged)


def _usual_sizes(mapping: AtomMapping, *, noisy: bool) -> Sizes:
    """Return the sizes that serve the real register best. Chains keep their parity, on which the Néel state depends."""
    atoms = len(mapping.links)
    if not mapping.complete:
        short = mapping.model.links <= _MAX_STRING_LINKS
        fitted = min(atoms, _MAX_STRING_ATOMS if short else _MAX_STRING_ATOMS - 1)
        held_out = fitted - 1 if fitted == _MAX_STRING_ATOMS else fitted + 1
        return Sizes(fitted, fitted, fitted, held_out, within_reach=short and atoms <= _MAX_STRING_ATOMS)

    def up_to(most: int) -> int:
        return min(atoms, most - (atoms - most) % 2)

    fitted_without_noise = atoms if atoms <= _FITTED_WHOLE else up_to(_CALIBRATED)
    return Sizes(
        screened=up_to(_SCREENED),
        refined=up_to(_REFINED),
        fitted=up_to(_FITTED_UNDER_NOISE) if noisy else fitted_without_noise,
        held_out=min(atoms + _HELD_OUT_EXCESS, COMPARED - atoms % 2),
        within_reach=atoms <= COMPARED,
    )


def resized(mapping: AtomMapping, atoms: int) -> AtomMapping:
    """Return the same model and kind of initial state on a number of atoms."""
    model = mapping.model
    if mapping.complete:
        return mapping if atoms == model.links else _with(model, atoms, _resized_state(model, atoms))
    if atoms == len(mapping.links) and model.links <= _MAX_STRING_LINKS:
        return mapping
    string = model.initial
    assert isinstance(string, String) and string.length is not None
    outside, length = model.links - string.length, 2 * atoms + 1
    if model.periodic:
        before, after = 0, min(outside, 2 * _MAX_LINKS_BESIDE_STRING - 1)
    else:
        before, after = (
            min(side, _MAX_LINKS_BESIDE_STRING) for side in (string.first_link, outside - string.first_link)
        )
    return _with(model, before + length + after, String(length, before, pinned=True))


def _with(model: Chain, links: int, initial: InitialState) -> AtomMapping:
    return atom_mapping(replace(model, links=links, initial=initial))


def _resized_state(model: Chain, links: int) -> InitialState:
    state = model.initial
    if isinstance(state, Meson):
        return Meson(round(state.first_link * (links - 1) / max(model.links - 1, 1)))
    if isinstance(state, Pattern):
        # The stretch whose density is nearest to that of the whole, or the whole with vacuum beside it.
        labels = [*state.links, *["1"] * (links - model.links)]
        counts = np.convolve([label != "1" for label in labels], np.ones(links), "valid")
        wanted = max(1, round(links * np.mean([label != "1" for label in labels])))
        first = int(np.abs(counts - wanted).argmin())
        labels = labels[first : first + links]
        if model.periodic and model.truncation == "T1" and labels[0] != "1":
            labels[-1] = "1"
        return Pattern(labels)
    return state
