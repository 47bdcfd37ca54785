"""A checked experiment: its model, its times and its route."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w
from numpy.typing import NDArray

from rydlgt.common.errors import InputError
from rydlgt.gauge import Model
from rydlgt.study.experiment.document import EXPERIMENT_FORMAT, Document, Tables
from rydlgt.study.experiment.models import build_model, model_tables
from rydlgt.study.experiment.schema import (
    ExactSection,
    HardwareSection,
    QuditsSection,
    RunSection,
    Section,
    parse_section,
)

_ATOMS_BY_DEFAULT = ("T1", "T3p")


@dataclass(frozen=True, eq=False)
class Experiment:
    """An experiment with its defaults filled in. Exactly one of `hardware` and `qudits` is set.

    Attributes:
        tables: Every setting, as it is written to `experiment.toml`.
        path: The file that it came from.
    """

    model: Model
    times: NDArray[np.float64]
    exact: ExactSection
    hardware: HardwareSection | None
    noise: Section | None
    qudits: QuditsSection | None
    run: RunSection
    tables: Tables
    path: Path

    @property
    def device(self) -> str | Path:
        """The atom route's device: a name, or a path that starts at the experiment's file."""
        assert self.hardware is not None
        beside = self.path.parent / Path(self.hardware.device).expanduser()
        return beside if beside.is_file() else self.hardware.device


def parse_experiment(document: Document) -> Experiment:
    """Check a document and fill in its defaults. `[sweep]` is left to the sweep."""
    given = document.tables
    for name in ("model", "times"):
        if name not in given:
            raise InputError(f"{document.path} has no [{name}] section. `rydlgt presets scars` prints an example.")
    sections = {name: parse_section(name, given.get(name, {})) for name in ("model", "initial", "times", "exact")}
    model = build_model(sections["model"], sections["initial"])
    sections |= {name: parse_section(name, given.get(name, {})) for name in (*_route(document, model), "run")}
    tables = {name: section.model_dump(exclude_none=True) for name, section in sections.items()}
    return Experiment(
        model=model,
        times=sections["times"].grid(),
        exact=sections["exact"],
        hardware=sections.get("hardware"),
        noise=sections.get("noise"),
        qudits=sections.get("qudits"),
        run=sections["run"],
        tables=tables | model_tables(model, sections["model"], sections["initial"]),
        path=document.path,
    )


def format_tables(tables: Tables) -> str:
    """Return the text of an experiment file."""
    return tomli_w.dumps({"format": EXPERIMENT_FORMAT, **tables})


def _route(document: Document, model: Model) -> tuple[str, ...]:
    """Return the sections of the route that the experiment takes."""
    given = document.tables
    if "hardware" in given and "qudits" in given:
        raise InputError(
            "[hardware] and [qudits] are two routes, and an experiment takes one. "
            "Remove one of them, for instance with --set hardware=none."
        )
    if "hardware" in given or ("qudits" not in given and model.truncation in _ATOMS_BY_DEFAULT):
        return ("hardware", "noise") if "noise" in given else ("hardware",)
    if "noise" in given:
        raise InputError(
            f"[noise] describes atoms, but this {model.truncation} experiment takes the qudit route. "
            "Remove it, and give the rates dephasing, decay and depolarizing under [qudits]."
        )
    return ("qudits",)
