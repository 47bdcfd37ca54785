"""The curves behind the paper's figures: one experiment file and one CSV file each."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rydlgt

FOLDER = Path(__file__).parent
DECIMALS = 6

_SCAN = ("model.coupling", ("string_length",))
_LARGE_N = ("model.colors", ("intact_string",))
_FIDELITY = ("time", ("fidelity",))
# For each experiment: what runs down the rows, and the observables that are kept.
TABLES = {
    **dict.fromkeys(("strongvac1D", "weakvac1D"), ("time", ("fidelity", "quarks"))),
    **dict.fromkeys(("strongmeson1D", "weakmeson1D", "strongweakmeson2D-strong", "strongweakmeson2D-weak"), _FIDELITY),
    **dict.fromkeys(("strongweakvac2D-strong", "strongweakvac2D-weak"), ("time", ("fidelity", "quarks", "glueballs"))),
    **dict.fromkeys(("res1D", "res2D"), _SCAN),
    **dict.fromkeys(("string1D", "string2D"), ("time", ("fidelity", "broken_string"))),
    **dict.fromkeys(("largeN1D", "largeN2D"), _LARGE_N),
    **dict.fromkeys(("largeN1D-dynamics", "largeN2D-dynamics"), ("time", ("intact_string",))),
    **dict.fromkeys(("untruncated-strong", "untruncated-weak", "untruncated-cutoffs"), _FIDELITY),
}


def experiment_path(name: str) -> Path:
    """Return the experiment file behind a table."""
    return FOLDER / "experiments" / f"{name}.toml"


def compute(name: str, settings: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """Return a table with columns like `fidelity truncation=T1`. Against a swept key they are long-time averages."""
    rows, observables = TABLES[name]
    data = rydlgt.sweep(experiment_path(name), settings=settings)
    if data.attrs["points_failed"]:
        raise RuntimeError(f"{name}: {data['failure'].values.max()}")
    value = data["value"].sel(source="exact", observable=list(observables))
    if rows != "time":
        value = value.sel(time=np.inf)
    keys = [key for key in data["failure"].dims if key != rows]
    table = value.stack(column=("observable", *keys)).to_pandas()
    names = [str(key).partition(".")[2] for key in keys]
    table.columns = [" ".join([first, *map("{}={}".format, names, rest)]) for first, *rest in table.columns]
    return table


def store(name: str, table: pd.DataFrame) -> None:
    """Write a table beside this file."""
    text = table.map(lambda value: f"{value:.{DECIMALS}f}")
    text.to_csv(FOLDER / f"{name}.csv", lineterminator="\n")


def stored(name: str) -> pd.DataFrame:
    """Return a table as it was stored."""
    return pd.read_csv(FOLDER / f"{name}.csv", index_col=0)
