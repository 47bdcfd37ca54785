"""An experiment from its file to its result folder."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from rydlgt.common.errors import RydlgtWarning, check_choice
from rydlgt.study.experiment.document import read_document
from rydlgt.study.experiment.experiment import parse_experiment
from rydlgt.study.folder.ownership import check_folder
from rydlgt.study.folder.result import Result, write_result
from rydlgt.study.jobs.stages import Stage, check_experiment, compute


def run(
    experiment: str | Path,
    *,
    out: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    stage: Stage = "run",
) -> Result:
    """Run an experiment, as the commands `run`, `exact` and `design` do.

    Args:
        experiment: A TOML file, or the name of a preset.
        out: The result folder. Without one, nothing is written.
        settings: Changes to the file, such as `{"model.links": 8}`. `None` removes a key or a section.
        stage: "run" for everything, "exact" or "design" for that part alone.
    """
    chosen: Any = check_choice("stage", stage, get_args(Stage))
    document = read_document(experiment).with_settings(settings or {})
    parsed = parse_experiment(document)
    if "sweep" in document.tables:
        message = "[sweep] is not used here: this is the one point outside it. `rydlgt sweep` runs the grid."
        warnings.warn(message, RydlgtWarning, stacklevel=2)
    if out is not None:
        check_folder(Path(out), "run", consumed=parsed.path)
    check_experiment(parsed, chosen)
    result = compute(parsed, chosen)
    if out is not None:
        write_result(result, Path(out))
    return result
