from dataclasses import replace

import pytest

from rydlgt.designer.drives import search, universal


@pytest.fixture
def hasty(monkeypatch):
    """Short searches on tiny rings, which are enough to show what a drive depends on."""
    rounds = [universal.RingRound(atoms=5, evaluations=15, keep=2)]
    monkeypatch.setattr(universal, "_rounds", lambda noisy: rounds)
    whole = search._rounds
    monkeypatch.setattr(
        search,
        "_rounds",
        lambda *args, **options: [replace(one, evaluations=5, keep=2) for one in whole(*args, **options)],
    )
