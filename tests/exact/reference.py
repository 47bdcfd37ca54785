"""The reference cases of data/reference, as models."""

import json
from pathlib import Path

from rydlgt.gauge import Chain, HexChain, Meson, Neel, Pattern, String, Vacuum

FOLDER = Path(__file__).parents[2] / "data" / "reference"
CASES = [case for name in ("exact.json", "honeycomb.json") for case in json.loads((FOLDER / name).read_text())]
STATES = {"vacuum": Vacuum, "meson": Meson, "neel": Neel, "string": String, "pattern": Pattern}


def model_of(case):
    settings, initial = case["experiment"]["model"], dict(case["experiment"]["initial"])
    family = HexChain if "plaquettes" in settings else Chain
    return family(**settings, initial=STATES[initial.pop("state")](**initial))
