"""All that a user's program can depend on, as plain data. `python -m tests.release.surface` prints it."""

import dataclasses
import inspect
import json
import re
import typing
from pathlib import Path

import typer

import rydlgt
from rydlgt.cli import app
from rydlgt.study.experiment.schema import SECTIONS

ROOT = Path(__file__).parents[2]
JOB = ROOT / "tests" / "stored" / "physics-1" / "job.json"


def signature(function):
    """Return each parameter's kind and default, in order."""
    return {
        name: [parameter.kind.name, None if parameter.default is parameter.empty else _default(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "cls")
    }


def _default(value):
    return getattr(value, "name", None) or repr(value)


def members(kind):
    """Return the public members that rydlgt gives a class, with the parameters of those that can be called."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("rydlgt")]
    names = {name for base in ours for name in vars(base)} | set(getattr(kind, "model_fields", ()))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith(("_", "model_"))}
    return {name: signature(member) if callable(member) else {} for name, member in found.items()}


def returned_objects():
    """Return one object of each type that the public functions hand out, by the way to it."""
    model = rydlgt.Chain("T1", links=4, coupling=0.5, mass=0.5)
    result = rydlgt.load(ROOT / "tests" / "stored" / "1" / "measured")
    encoded = rydlgt.encode(model)
    return {
        "hamiltonian": rydlgt.hamiltonian(model),
        "hamiltonian.basis": rydlgt.hamiltonian(model).basis,
        "distributions[0]": rydlgt.distributions(model, [1])[0],
        "spectrum": rydlgt.spectrum(model),
        "encode": encoded,
        "encode.subspace": encoded.subspace(),
        "Design.atoms[0]": result.design.atoms[0],
        "Result.experiment": result.experiment,
        "Result.table": result.table(),
        "Comparison.revivals": rydlgt.compare(rydlgt.evolve(model, [0, 1, 2, 3])).revivals["exact"][0],
        "replay": rydlgt.replay(JOB, noise="none"),
        "RydbergConfig.state_type": rydlgt.RydbergConfig.state_type.from_array([1, 0]),
        "RydbergConfig.operator_type": rydlgt.RydbergConfig.operator_type.from_operator_repr(
            eigenstates=("r", "g"), n_qudits=1, operations=[(1, [])]
        ),
    }


def commands():
    """Return the arguments and flags of each command, with their defaults."""
    group = typer.main.get_command(app)
    return {
        name: {parameter.opts[-1]: repr(parameter.default) for parameter in command.params}
        for name, command in {"": group, **group.commands}.items()
    }


def shown_imports():
    """Return the imports from rydlgt's modules that the manual, the notebooks and the docstrings show."""
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    lines = [line for page in pages for line in page.read_text(encoding="utf-8").splitlines()]
    for module in ROOT.glob("rydlgt/**/*.py"):
        lines += [line for line in module.read_text(encoding="utf-8").splitlines() if ">>>" in line]
    matches = filter(None, (re.search(r"from (rydlgt[\w.]*) import ([\w, ]+)", line) for line in lines))
    return sorted({f"{match[1]}:{name.strip()}" for match in matches for name in match[2].split(",")})


def surface():
    public = {name: getattr(rydlgt, name) for name in rydlgt.__all__}
    public = {name: value for name, value in public.items() if not typing.is_typeddict(value)}
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    exceptions = {name for name, kind in classes.items() if issubclass(kind, Exception)}
    return {
        "calls": {name: signature(value) for name, value in public.items() if name not in exceptions},
        "exceptions": {name: [base.__name__ for base in classes[name].__mro__] for name in sorted(exceptions)},
        "members": {name: members(kind) for name, kind in classes.items()}
        | {way: members(type(value)) for way, value in returned_objects().items()},
        "commands": commands(),
        "experiment": {
            name: {key: repr(field.default) for key, field in section.model_fields.items()}
            for name, section in SECTIONS.items()
        },
        "imports": shown_imports(),
    }


if __name__ == "__main__":
    print(re.sub(r"\n {3,}|\n {2}(?=[]}])", "", json.dumps(surface(), indent=1)))
