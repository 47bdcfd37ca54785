"""The hexagonal lattice of several rows, and the torus."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rydlgt.common.errors import InputError, TooLargeError
from rydlgt.exact import dimension, evolve, hamiltonian, spectrum
from rydlgt.gauge import Chain, Honeycomb, Meson, Pattern, String, Terms, Vacuum
from rydlgt.gauge.record import model_record, recorded_model
from tests.gauge.slow_hex import SlowPlane
from tests.gauge.twins import assert_same_hamiltonian

TORUS = {"boundary": "periodic"}
PINNED = String(pinned=True)
TIMES = [0.7, 3.1]
STEPS = {"E": (0, 1), "S": (1, 0), "W": (0, -1), "N": (-1, 0)}


def plane(rows=2, plaquettes=3, truncation="TT2", **settings):
    settings = {"coupling": 0.8, "mass": 0.3, "colors": 5} | settings
    return Honeycomb(truncation, rows=rows, plaquettes=plaquettes, **settings)


def string(first_site, path, pinned=False):
    return String(first_site=first_site, path=path, pinned=pinned)


def curves_of(model, **options):
    values = evolve(model, TIMES, **options)["value"][0]
    return dict(zip(values["observable"].values.tolist(), values.transpose("observable", "time").values, strict=True))


@pytest.mark.parametrize(
    ("shape", "boundary", "links", "states"),
    [
        ((1, 4), "open", 29, (151, 938, 175)),
        ((2, 1), "open", 15, (9, 24, 7)),
        ((2, 2), "open", 26, (81, 491)),
        ((2, 3), "open", 37, (696, 11056, 2831)),
        ((3, 2), "open", 37, (696, 11056, 2831)),
        ((2, 2), "periodic", 16, (25, 257)),
        ((2, 4), "periodic", 32, (657, 33601)),
        ((4, 4), "periodic", 64, (414785,)),
        ((2, 4), "open", 48, (6002, 248218)),
        pytest.param((3, 3), "open", 52, (14144, 830528), marks=pytest.mark.slow),
        pytest.param((2, 5), "open", 59, (51881, None, 1280201), marks=pytest.mark.slow),
    ],
)
def test_dimensions_and_their_counts(shape, boundary, links, states):
    kinds = [("TT1", Vacuum()), ("TT2", Vacuum()), ("TT2", PINNED)]
    for (truncation, initial), expected in zip(kinds, states, strict=False):
        if expected:
            model = plane(*shape, truncation, boundary=boundary, initial=initial)
            assert model.links == len(set(model.link_names)) == links
            assert dimension(model) == expected
            assert expected <= model.count_states() <= expected + (truncation == "TT2") * (1 + expected // 100)


def test_counts_of_lattices_that_are_not_listed():
    models = plane(2, 5), plane(4, 3), plane(3, 4, initial=PINNED)
    assert [model.count_states() for model in models] == [5637574, 67935711, 14801560]


@pytest.mark.parametrize(
    ("model", "ends"),
    [
        (plane(2, 2, "TT1", initial=Meson()), [(1, 2), (1, 1)]),
        (plane(2, 1, initial=string((2, 0), "NNE", pinned=True)), [(0, 1), (2, 0)]),
        (plane(2, 2, max_overlaps=4, initial=string((1, 0), "EEN")), [(1, 0), (0, 2)]),
        (plane(2, 2, initial=string((0, 1), "ESE"), **TORUS), [(0, 1), (1, 1)]),
        pytest.param(
            plane(max_overlaps=2, initial=string((1, 0), "EEE", True)), [(1, 0), (1, 3)], marks=pytest.mark.slow
        ),
    ],
)
def test_hamiltonian_and_observables_match_the_slow_twin(model, ends):
    twin, basis = SlowPlane(model, ends), hamiltonian(model).basis
    assert_same_hamiltonian(model, twin.energy, twin.neighbours)
    expected = [twin.observables(state) | {"fidelity": index == 0} for index, state in enumerate(basis)]
    for name, values in model.observe(basis.rows).items():
        np.testing.assert_allclose(values, [row[name] for row in expected], rtol=1e-14, err_msg=name)


@st.composite
def planes(draw):
    """Draw a small lattice, with the vacuum or a string along a random path."""
    rows, plaquettes, boundary = draw(
        st.sampled_from([(2, 3, "open"), (2, 2, "open"), (1, 4, "open"), (3, 1, "open"), (2, 2, "periodic")])
    )
    truncation = draw(st.sampled_from(["TT2", "TT1"]))
    model = plane(rows, plaquettes, truncation, boundary=boundary, mass=draw(st.floats(-1, 1)))
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    steps, pinned = draw(st.sampled_from([3, 5, 1, 0])), draw(st.booleans())
    pinned &= truncation == "TT2" and (rows + plaquettes) % 2 == 1
    for _ in range(3000 if steps else 0):
        site = (0, 1) if pinned else random.integers([rows + 1, plaquettes + 1])
        try:
            return dataclasses.replace(model, initial=string(site, "".join(random.choice(list(STEPS), steps)), pinned))
        except InputError:
            continue
    return model


def mapped(model, site_map, letters, **changes):
    initial = model.initial
    if isinstance(initial, String):
        path = initial.path.translate(str.maketrans("ESWN", letters))
        initial = string(site_map(*initial.first_site), path, initial.pinned)
    return dataclasses.replace(model, initial=initial, **changes)


def assert_same_curves(first, second, link_map, sign):
    assert len(first) == len(second)
    for name, values in first.items():
        if name.startswith("flux["):
            image = "flux[{}{}_{}]".format(*link_map(name[5], *map(int, name[6:-1].split("_"))))
            np.testing.assert_allclose(sign * second[image], values, atol=1e-11, err_msg=name)
        else:
            np.testing.assert_allclose(second[name], values, atol=1e-11, err_msg=name)


@given(planes())
@settings(max_examples=20)
def test_h_is_symmetric_and_every_state_obeys_gauss_law(model):
    matrix, basis = hamiltonian(model)
    assert abs(matrix - matrix.T).max() == 0
    assert len(basis) == dimension(model) <= model.count_states()
    assert model.truncation == "TT2" or len(basis) == model.count_states()
    twin, flux = SlowPlane(model), np.array([0, 1, -1])[basis.rows]
    pinned = 0
    for vertex in set(itertools.chain(*twin.links)):
        divergence = flux @ [(tail == vertex) - (head == vertex) for tail, head in twin.links]
        charges = set(twin.sigma.get(vertex, 1) * divergence)
        pinned += vertex in twin.sigma and 2 in charges
        assert charges <= ({0} if vertex not in twin.sigma else {1, 2} if 2 in charges else {0, 1})
    assert pinned == 2 * getattr(model.initial, "pinned", False)


@given(planes())
@settings(max_examples=20)
def test_the_transposed_and_the_half_turned_lattice_give_the_same_curves(model):
    rows, plaquettes, last = model.rows, model.plaquettes, model.boundary == "open"
    plain = curves_of(model, symmetric=False)
    transposed = mapped(model, lambda r, c: (c, r), "SENW", rows=plaquettes, plaquettes=rows)
    assert_same_curves(plain, curves_of(transposed), lambda kind, r, c: ({"h": "v", "v": "h"}.get(kind, kind), c, r), 1)

    def turn(r, c):
        return (rows - r) % (rows + last), (plaquettes - c) % (plaquettes + last)

    def turn_link(kind, r, c):
        return {"a": "b", "b": "a"}.get(kind, kind), *turn(r + (kind == "v"), c + (kind == "h"))

    assert_same_curves(plain, curves_of(mapped(model, turn, "WNES")), turn_link, -((-1) ** (rows + plaquettes)))


@pytest.mark.parametrize(
    ("model", "order"),
    [
        (plane(2, 2), 4),
        (plane(1, 3), 2),
        (plane(2, 2, **TORUS), 16),
        (plane(2, 4, "TT1", **TORUS), 16),
        (plane(2, 2, initial=Meson(), **TORUS), 2),
        (plane(1, 4, initial=string((0, 1), "ESE", pinned=True)), 2),
        (plane(2, 2, initial=Meson()), 1),
    ],
)
def test_symmetries_change_no_curve(model, order):
    assert len(model.symmetry_group()) == order
    options = {"patterns": {"one": {"h0_1": "N", "v0_1": "1"}}, "long_time_average": True}
    grouped, plain = curves_of(model, **options), curves_of(model, symmetric=False, **options)
    assert plain["probability[one]"].max() > 1e-3
    assert_same_curves(plain, grouped, lambda *link: link, 1)


def test_a_subclass_with_other_terms_has_no_symmetry():
    class Defect(Honeycomb):
        def terms(self):
            usual = super().terms()
            return Terms(usual.moves[1:], usual.energies, usual.constraints)

    model = Defect("TT2", plaquettes=2, coupling=1, mass=1)
    assert_same_curves(curves_of(model, symmetric=False), curves_of(model), lambda *link: link, 1)


def test_the_spectrum_lists_every_eigenstate():
    assert len(spectrum(plane(1, 2)).energies) == 24


def test_the_next_orders_change_the_fidelity_as_a_separate_implementation_found():
    model, times = plane(colors=3, coupling=0.5, mass=0.5, initial=Meson()), np.linspace(0, 10, 201)
    plain, full = (evolve(dataclasses.replace(model, max_overlaps=k), times)["value"] for k in (None, 4))
    assert abs(full - plain).sel(observable="fidelity").max() == pytest.approx(0.021, abs=5e-4)


def test_patterns_go_by_link_name():
    walk = plane(initial=string((0, 1), "ESS"))
    named = {
        name: walk.labels[level] for name, level in zip(walk.link_names, walk.initial_levels, strict=True) if level
    }
    assert named == dict.fromkeys(["b0_1", "h0_1", "a0_2", "b0_2", "v0_2", "a1_2", "b1_2", "v1_2", "a2_2"], "N")
    listed = [named.get(name, "1") for name in walk.link_names]
    found = curves_of(plane(initial=Pattern(named)), patterns={"all": listed, "N": {"h1_1": "N"}, "Nb": {"h1_1": "nb"}})
    np.testing.assert_allclose(found["probability[all]"], curves_of(walk)["fidelity"], atol=1e-13)
    np.testing.assert_allclose(found["probability[N]"] - found["probability[Nb]"], found["flux[h1_1]"], atol=1e-13)
    assert abs(found["flux[h1_1]"]).min() > 0.01


def test_a_path_may_be_given_from_either_end_and_may_touch_a_point_twice():
    forwards, backwards = (plane(initial=string(*walk)) for walk in [((0, 1), "ESS"), ((2, 2), "nnw")])
    assert np.array_equal(forwards.initial_levels, backwards.initial_levels)
    # It turns at the A of [1, 1], and later at its B.
    touching = plane(2, 2, initial=string((1, 0), "ENESWSW"))
    assert touching.observe(touching.initial_levels[None])["intact_string"] == 1


@pytest.mark.parametrize(
    "model",
    [
        plane(initial=string((0, 1), "ESS", pinned=True), max_overlaps=2),
        plane(2, 2, initial=Meson(first_site=[1, 1], path="N"), **TORUS),
        plane(initial=Pattern({"b0_1": "N", "h0_1": "N", "a0_2": "N"})),
    ],
)
def test_the_record_gives_the_model_back(model):
    assert recorded_model(model_record(model)) == model


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: plane(initial=string((0, 1), "EEE")), r"leaves the lattice at step 3, for \[0, 4\]"),
        (lambda: plane(initial=string((0, 1), "N")), "leaves the lattice at step 1"),
        (lambda: plane(initial=string((0, 0), "E")), r"must be a matter site, got \[0, 0\]"),
        (lambda: plane(initial=string((0, 1), "W")), r"ends on \[0, 0\], which holds no matter"),
        (lambda: plane(initial=string((0, 1), "ESWNE")), "meets itself at"),
        (lambda: plane(initial=string((1, 0), "EENWSSE")), r"meets itself at \[1, 1\]"),
        (lambda: plane(initial=string((0, 1), "EWS")), "meets itself: step 2"),
        (lambda: plane(2, 2, initial=string((0, 1), "EEE"), **TORUS), "meets itself"),
        (lambda: plane(initial=string((0, 1), "ES")), "joins two antiquark sites"),
        (lambda: plane(initial=Meson(first_site=(0, 1), path="ESS")), "one step"),
        (lambda: plane(initial=string((0, 1), "E", True)), r"from \[0, 1\] or \[1, 0\] to \[1, 3\] or \[2, 2\]"),
        (lambda: plane(2, 2, initial=PINNED), r"plaquettes must be odd.*\[0, 1\] or \[1, 0\]"),
        (lambda: plane(2, 2, initial=string((0, 1), "E", True), **TORUS), "must be open for a pinned string"),
        (lambda: plane(2, 2, initial=String(), **TORUS), "no default place"),
        (lambda: plane(3, 1, initial=String()), "or give first_site and path"),
        (lambda: plane(**TORUS), "both be even on a torus.*Use 2 and 4"),
        (lambda: plane(0), "rows must be a whole number"),
        (lambda: plane(truncation="TT1", max_overlaps=2), "Use TT2"),
        (lambda: plane(max_overlaps=5), "from 1 to 4"),
        (lambda: String(path="E"), "go together"),
        (lambda: string((0, 1, 2), "E"), "a row and a column"),
        (lambda: string((0, 1), "EX"), "steps E, S, W and N"),
        (lambda: Chain("T1", links=4, coupling=1, mass=1, initial=Meson(first_site=(0, 1), path="E")), "first_link"),
        (lambda: plane(initial=Pattern({"h0_1": "N"})), "Gauss's law at the vertex B0_1"),
        (lambda: plane(initial=Pattern({"h0_9": "N"})), "Did you mean"),
        (lambda: plane(initial=Pattern(["N"])), "each of the 37 links"),
        (lambda: evolve(plane(), [1], patterns={"x": {"h0_1": "Ad"}}), "label of h0_1"),
        (lambda: evolve(plane(), [1], correlations=1), "chains only"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (plane(5, 5), r"rows = 5, plaquettes = 5.*5\.30e\+15 states"),
        (plane(10**8, 10**8 - 1, initial=PINNED), r"e\+\d{16} states"),
        (plane(100, 100, "TT1", initial=string((99, 99), "ESE"), **TORUS), r"e\+\d{4} states"),
    ],
)
def test_a_huge_lattice_is_refused_with_its_size(model, size):
    with pytest.raises(TooLargeError, match=size):
        evolve(model, [1])
