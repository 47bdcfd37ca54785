"""Computing one point, by the same steps as `run`, in whichever process it lands."""

import json
import tempfile
import threading
import traceback
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rydlgt.common.errors import InputError, RydlgtWarning
from rydlgt.common.progress import showing
from rydlgt.common.threads import limited_to
from rydlgt.study.experiment.document import Document
from rydlgt.study.experiment.experiment import parse_experiment
from rydlgt.study.folder.result import Result
from rydlgt.study.jobs.stages import check_experiment, compute
from rydlgt.study.sweep.points import own_version
from rydlgt.study.sweep.records import Record

_KEPT_OF_SUMMARY = ("dimension", "revivals", "revivals_surviving", "string_breaking")
# The warning filters and the BLAS threads belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


def compute_task(task: str, threads: int) -> Record:
    """Return the record of a `Point.task`. Whatever goes wrong in the point is part of its record."""
    content = json.loads(task)
    check_version("a worker", own_version(), content["version"])
    with _ONE_AT_A_TIME, limited_to(threads), showing(None), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RydlgtWarning)
        try:
            result = _result(content)
            findings = result.findings if content["stage"] == "exact" else _findings(result)
        except InputError as error:
            return Record(error=str(error))
        except Exception as error:
            return Record(error=f"{type(error).__name__}: {error}", traceback=traceback.format_exc())
    assert result.curves is not None
    return Record.of_curves(result.curves, findings, list(dict.fromkeys(str(one.message) for one in caught)))


def check_version(who: str, found: str, wanted: str) -> None:
    """Refuse a process that has another release of rydlgt, since its numbers could differ."""
    if found != wanted:
        raise InputError(
            f"{who} has rydlgt version {found}, and this sweep runs version {wanted}. "
            "Install the same version on every machine, and restart the cluster."
        )


def _result(content: dict[str, Any]) -> Result:
    tables = content["tables"]
    with ExitStack() as stack:
        if content["device_file"]:
            text, choice = content["device_file"]
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "device.json"
            path.write_text(text, encoding="utf-8")
            tables["hardware"]["device"] = f"{path}{choice}"
        experiment = parse_experiment(Document(tables, Path("experiment.toml")))
        check_experiment(experiment, content["stage"])
        return compute(experiment, content["stage"])


def _findings(result: Result) -> dict[str, Any]:
    findings = {key: result.summary[key] for key in _KEPT_OF_SUMMARY if key in result.summary}
    if (design := result.design) is not None:
        findings |= {
            "drive": design.drive,
            "fitted_to_answer": bool(design.fitted_to_answer),
            "design_misses": bool(design.misses),
            "notes": list(design.notes),
        }
    return findings
