import dataclasses
import itertools

import numpy as np
import pytest

from rydlgt.common.errors import InputError
from rydlgt.exact import dimension, evolve, hamiltonian
from rydlgt.gauge import Chain, Meson, Neel, Pattern, String, resonant_coupling


def chain(truncation="T2", **settings):
    return Chain(truncation, **{"links": 10, "coupling": 0.5, "mass": 0.5} | settings)


def observe(model, text):
    levels = [[*model.labels, "?"].index(label) for label in text.split()]
    return {name: value[0] for name, value in model.observe([levels]).items()}


@pytest.mark.parametrize(
    ("truncation", "expected"),
    [("T1", 843), ("T2", 3827), ("T3p", 16384), ("T3", 83635), ("T4", 56655), ("T5", 125890)],
)
def test_dimension_on_fourteen_links_and_its_bound(truncation, expected):
    model = chain(truncation, links=14)
    assert dimension(model) == expected
    assert expected <= model.count_states() <= (1.25 if truncation == "T5" else 1) * expected


def test_counts_need_no_states():
    assert [chain("untruncated", links=links).count_states() for links in (3, 5, 7, 9)] == [50, 980, 24696, 731808]
    lucas = [2, 1]
    while len(lucas) <= 401:
        lucas.append(lucas[-1] + lucas[-2])
    for links in (36, 64, 65, 400, 401):
        assert float(chain("T1", links=links).count_states()) == pytest.approx(lucas[links], rel=1e-9)


def test_count_on_a_ring_with_many_irreps():
    model = chain("cutoff", links=4, max_lines=9, max_fermions=3)
    assert len(model.labels) > 100
    assert model.count_states() == dimension(model)


@pytest.mark.parametrize(
    "model",
    [
        chain("T1", links=7),
        chain("T3", links=6),
        chain("T4", links=5, boundary="open"),
        chain(links=8, initial=String(5, first_link=6, pinned=True)),
        chain(links=7, boundary="open", initial=String(5, first_link=1, pinned=True)),
        chain("untruncated", links=3),
    ],
)
def test_physical_rows_are_the_sector(model):
    rows = np.array(list(itertools.product(range(len(model.labels) + 1), repeat=model.links)))
    assert set(map(tuple, rows[model.is_physical(rows)])) == set(map(tuple, hamiltonian(model).basis.rows))
    assert model.count_states() == dimension(model)
    assert all(np.isfinite(values).all() for values in model.observe(rows).values())


def test_observables_of_single_configurations():
    values = observe(chain(links=6), "N Nb N 1 N 1")
    assert (values["quarks"], values["excited_links"], values["string_length"], values["flux[1]"]) == (4, 4, 2, -1)
    assert observe(chain("T4", links=6, colors=2), "N Nb A2 Nb N 1")["excited_links"] == 4
    assert "string_length" not in observe(chain("T4", links=4), "1 1 1 1")


@pytest.mark.parametrize(
    ("text", "intact", "broken"),
    [
        ("1 N Nb N 1 1 N 1", 1, 0),
        ("N 1 1 1 N Nb N Nb", 1, 0),
        ("N ? 1 1 N Nb N Nb", 0, 0),
        ("1 N 1 N 1 1 1 1", 0, 1),
        ("N 1 1 1 N 1 1 1", 0, 1),
        ("1 N ? N 1 1 1 1", 0, 0),
        ("N N 1 1 1 1 1 1", 0, 0),
        ("1 N 1 N 1 1 N 1", 0, 0),
    ],
)
def test_fate_of_a_pinned_string(text, intact, broken):
    values = observe(chain(links=8, initial=String(3, first_link=1, pinned=True)), text)
    assert (values["intact_string"], values["broken_string"]) == (intact, broken)


def test_a_pinned_string_oscillates_on_resonance():
    # With a large mass only the intact and the broken string are near in energy, and 1/(2√N) joins them.
    model = chain(coupling=resonant_coupling(1, mass=200), mass=200, initial=String(3, pinned=True))
    times = np.linspace(0, 10, 11)
    broken = evolve(model, times)["value"].sel(observable="broken_string")[0]
    np.testing.assert_allclose(broken, np.sin(times / (2 * np.sqrt(3))) ** 2, atol=5e-3)


@pytest.mark.parametrize("first_link", [0, 3, 7, 9])
def test_a_string_may_start_anywhere_on_a_ring(first_link):
    here, there = (evolve(chain(initial=String(5, link, pinned=True)), [3])["value"] for link in (2, first_link))
    flux = here.observable.str.startswith("flux").values
    np.testing.assert_allclose(there[0, ~flux], here[0, ~flux], atol=1e-12)
    np.testing.assert_allclose(there[0, flux], np.roll(here[0, flux], first_link - 2), atol=1e-12)


def test_spelling_does_not_change_a_model():
    assert chain(" t3' ", boundary="Periodic", links=np.int64(10)) == chain("T3p")
    pattern = chain(links=4, initial=Pattern(["n", "NB", " N", 1]))
    assert list(pattern.initial_levels) == [1, 2, 1, 0]
    assert hash(dataclasses.replace(pattern, mass=0.5)) == hash(pattern)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: chain("T6"), "truncation must be a known name"),
        (lambda: chain("TT1"), "use HexChain"),
        (lambda: chain(links=9), "links must be even.*Use 10"),
        (lambda: chain(links=2), "at least 4 on a ring"),
        (lambda: chain(links=-4), "links must be a whole number"),
        (lambda: chain(colors=1), "colors must be a whole number from 2"),
        (lambda: chain(mass=float("nan")), "mass must be a finite number"),
        (lambda: chain(coupling=-1), "coupling must be from 0"),
        (lambda: chain("untruncated", boundary="periodic"), "boundary must be open"),
        (lambda: chain("cutoff", max_lines=2), "max_fermions is required"),
        (lambda: chain("cutoff", max_lines=0, max_fermions=1), "max_lines must be a whole number"),
        (lambda: chain("cutoff", max_lines=500, max_fermions=1).labels, "at most 2048 different irreps"),
        (lambda: chain(max_lines=2), "belongs to the truncation cutoff"),
        (lambda: chain(initial="vacuum"), r"Use Vacuum\(\)"),
        (lambda: chain(initial=Meson(10)), "from 0 to 9, got 10"),
        (lambda: chain("T1", links=9, initial=Neel()), "even for the state neel"),
        (lambda: chain("T1", initial=String(3)), "Use T2"),
        (lambda: chain(initial=String()), "length is required"),
        (lambda: String(4), "must be odd"),
        (lambda: String(1), "meson"),
        (lambda: String(3, pinned="no"), "true or false"),
        (lambda: chain(initial=String(11)), "at most 9 links"),
        (lambda: chain(initial=String(9, pinned=True)), "at most 7 links of pinned"),
        (lambda: chain(boundary="open", initial=String(5, 6)), "at most 3 links"),
        (lambda: chain(boundary="open", initial=String(3, 7, pinned=True)), "no pinned string"),
        (lambda: chain(boundary="open", initial=String(3, pinned=True)), "first_link = 1"),
        (lambda: chain("T3", initial=String(3, pinned=True)), "pinned needs the truncation T2"),
        (lambda: Pattern("N 1"), "list of labels"),
        (lambda: chain(initial=Pattern(["N"])), "each of the 10 links"),
        (lambda: chain(links=4, initial=Pattern(["1", "1", "Nb", "1"])), "Gauss's law at site 2"),
        (lambda: chain(links=2, boundary="open", initial=Pattern(["N", "Nb"])), "Gauss's law at site 2.*open end"),
        (lambda: chain(links=4, initial=Pattern(["N", "N", "1", "1"])), "truncation T2 at site 1"),
        (lambda: chain("T4", links=4, initial=Pattern(["N", "Ad", "Ad", "Ad"])), "truncation T4 at site 2"),
        (lambda: chain(links=4, initial=Pattern(["N", "Ad", "N", "1"])), "'Ad' on link 1"),
        (lambda: chain().observe([[0, 1]]), r"shape \(rows, 10\)"),
        (lambda: chain().observe([[9] * 10]), "levels from 0 to 2"),
        (lambda: resonant_coupling(0, mass=1), "k must be"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()
