"""The work of an experiment: refusing what cannot succeed, then each stage in turn."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import pulser
import xarray as xr

from rydlgt import designer, emulator, exact
from rydlgt.analysis.budget import error_budget, untruncated_twin
from rydlgt.analysis.emulation import emulate
from rydlgt.common.curves import merge_curves
from rydlgt.common.errors import InputError
from rydlgt.gauge import Model
from rydlgt.hardware.machines.devices import load_machine
from rydlgt.study.experiment.experiment import Experiment
from rydlgt.study.experiment.noise import build_noise, noise_table
from rydlgt.study.folder.result import Result

Stage = Literal["run", "exact", "design"]


def check_experiment(experiment: Experiment, stage: Stage) -> None:
    """Raise every refusal that is known without computing, all in one `InputError`."""
    model, hardware = experiment.model, experiment.hardware
    checks: list[Callable[[], object]] = [lambda: build_noise(experiment)]
    if stage != "design":
        checks.append(lambda: _check_exact(experiment))
    if hardware is None and stage == "design":
        raise InputError(
            f"a design puts a model on atoms, but this {model.truncation} experiment takes the qudit route. "
            "Use `rydlgt run`, or give T1, T3p or a pinned T2 string a [hardware] section."
        )
    if hardware is not None and stage == "exact":
        checks.append(lambda: load_machine(experiment.device))
    elif hardware is not None:
        checks.append(lambda: _check_atoms(experiment, emulated=stage == "run"))
    elif stage == "run":
        from rydlgt.study.jobs import qudit_route

        checks.append(lambda: qudit_route.check_qudits(experiment))
    refusals: dict[str, InputError] = {}
    for check in checks:
        try:
            check()
        except InputError as error:
            refusals[str(error)] = error
    if len(refusals) > 1:
        raise InputError("\n".join(refusals))
    for refusal in refusals.values():
        raise refusal


def compute(experiment: Experiment, stage: Stage) -> Result:
    """Return the result of one stage, or with `run` of them all."""
    noise = build_noise(experiment)
    if noise is not None:
        experiment = replace(experiment, tables=experiment.tables | {"noise": noise_table(experiment, noise)})
    if stage == "design":
        return Result(experiment, design=_design(experiment, noise))
    curves = _exact_curves(experiment)
    findings: dict[str, Any] = {"dimension": exact.dimension(experiment.model)}
    if stage == "exact":
        return Result(experiment, curves, findings=findings)

    counts = experiment.run.counts()
    design = None
    if experiment.hardware is not None:
        design = _design(experiment, noise)
        engine = emulator.Engine(experiment.hardware.emulator, experiment.hardware.max_bond_dim)
        emulated = emulate(design, noise=noise, emulator=engine.name, max_bond_dim=engine.max_bond_dim, **counts)
        if caveat := engine.caveat(len(design.atoms) // design.copies):
            findings["emulator_caveat"] = caveat
    else:
        from rydlgt.study.jobs import qudit_route

        emulated, findings["resources"] = qudit_route.run_on_qudits(experiment)
    curves = merge_curves([curves, emulated])
    if experiment.run.error_budget:
        findings["error_budget"] = error_budget(experiment.model, curves, design=design, noise=noise, **counts)
    return Result(experiment, curves, design, findings)


def _check_exact(experiment: Experiment) -> None:
    for model in _exact_models(experiment).values():
        exact.check_size(model, times=experiment.times, long_time_average=experiment.exact.long_time_average)


def _check_atoms(experiment: Experiment, *, emulated: bool) -> None:
    hardware = experiment.hardware
    assert hardware is not None
    atoms = designer.check_design(
        experiment.model,
        experiment.times,
        device=experiment.device,
        drive=hardware.drive,
        copies=hardware.copies,
    )
    engine = emulator.Engine(hardware.emulator, hardware.max_bond_dim)
    if emulated:
        emulator.check_size(atoms, engine=engine, noise=build_noise(experiment))


def _exact_models(experiment: Experiment) -> dict[str, Model]:
    """Return the models to evolve exactly, by the name of their source."""
    model = experiment.model
    if not experiment.exact.untruncated:
        return {"exact": model}
    if (whole := untruncated_twin(model)) is None:
        raise InputError(
            "exact.untruncated = true needs an open chain without external charges, where that theory is finite. "
            'Set model.boundary = "open" on a chain that is not pinned, or remove the key.'
        )
    return {"exact": model, "untruncated": whole}


def _exact_curves(experiment: Experiment) -> xr.Dataset:
    parts = [
        exact.evolve(model, experiment.times, long_time_average=experiment.exact.long_time_average, source=source)
        for source, model in _exact_models(experiment).items()
    ]
    return merge_curves(parts)


def _design(experiment: Experiment, noise: pulser.NoiseModel | None) -> designer.Design:
    hardware = experiment.hardware
    assert hardware is not None
    return designer.design(
        experiment.model,
        experiment.times,
        device=experiment.device,
        drive=hardware.drive,
        noise=noise,
        copies=hardware.copies,
        seed=experiment.run.seed,
    )
