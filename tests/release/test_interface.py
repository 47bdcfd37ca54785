"""A program written against a release keeps working. The JSON files here are the surfaces of the releases."""

import json
import pkgutil
from pathlib import Path

import pytest

from tests.release.surface import surface

RELEASES = [json.loads(path.read_text(encoding="utf-8")) for path in sorted(Path(__file__).parent.glob("*.json"))]
pytestmark = pytest.mark.parametrize("released", RELEASES, ids=range(1, len(RELEASES) + 1))


@pytest.fixture(scope="module")
def today():
    return surface()


# Defaults that a later release changed on purpose. The old value is still taken, and means what it meant.
NEW_DEFAULTS = {"max_atoms": "None", "--max-atoms": "None", "drive": "'predictive'"}


def breaks(old, new):
    """Return the parameters whose change would break a call that the old signature allowed."""
    changed = [name for name in old if new.get(name) not in (old[name], [old[name][0], NEW_DEFAULTS.get(name, "")])]
    changed = [name for name in changed if old[name][1] is not None or new.get(name, [None])[0] != old[name][0]]
    required = [name for name in new.keys() - old.keys() if new[name][1] is None and "VAR" not in new[name][0]]
    old_order, new_order = ([name for name in both if "POSITIONAL" in both[name][0]] for both in (old, new))
    return changed + required + [name for name, now in zip(old_order, new_order, strict=False) if name != now]


def test_the_check_sees_each_kind_of_break(released):
    old = released["calls"]["evolve"]
    assert breaks(old, old | {"more": ["KEYWORD_ONLY", "1"]}) == []
    assert breaks(old, old | {"more": ["KEYWORD_ONLY", None]}) == ["more"]
    assert breaks(old, old | {"source": ["KEYWORD_ONLY", "'other'"]}) == ["source"]
    assert breaks(old, {"times": old["times"]} | old) == ["model", "times"]


def test_every_call_still_works(released, today):
    assert {
        name: found for name, old in released["calls"].items() if (found := breaks(old, today["calls"][name]))
    } == {}


def test_every_member_is_still_there(released, today):
    for owner, members in released["members"].items():
        for name, old in members.items():
            assert breaks(old, today["members"][owner][name]) == [], f"{owner}.{name}"


def test_exceptions_keep_their_bases(released, today):
    for name, bases in released["exceptions"].items():
        assert set(bases) <= set(today["exceptions"][name])


@pytest.mark.parametrize("part", ["commands", "experiment"])
def test_flags_and_keys_keep_their_names_and_defaults(released, today, part):
    for owner, old in released[part].items():
        now = today[part][owner]
        assert [name for name in old if now.get(name) not in (old[name], NEW_DEFAULTS.get(name, ""))] == []


def test_the_imports_that_were_shown_still_work(released, today):
    assert released["imports"]
    for name in {*released["imports"], *today["imports"]}:
        assert pkgutil.resolve_name(name) is not None
