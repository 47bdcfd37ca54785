"""Checking one section of an experiment file, with messages in the file's own terms."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from rydlgt.common.errors import InputError, suggest
from rydlgt.study.experiment.schema import DEPRECATED_NOISE_FIELDS, SECTIONS

_TYPE_RULES = {
    "int_type": "must be a whole number, got {value}. Write one such as 10, without quotes.",
    "float_type": "must be a number, got {value}. Write one such as 0.5, with a point and without quotes.",
    "finite_number": "must be a finite number, got {value}. Write one such as 0.5.",
    "bool_type": "must be true or false, got {value}. Write it without quotes.",
    "string_type": "must be text, got {value}. Put it in quotes.",
    "list_type": "must be a list, got {value}. Put it in square brackets.",
    "greater_than": "must be above {gt:g}, got {value}. Raise it.",
    "greater_than_equal": "must be at least {ge:g}, got {value}. Raise it.",
    "less_than_equal": "must be at most {le:g}, got {value}. Lower it.",
}


def parse_section(name: str, table: Mapping[str, Any]) -> Any:
    """Return the checked section, or raise an `InputError` with one line per fault."""
    try:
        return SECTIONS[name].model_validate(table)
    except ValidationError as error:
        faults = error.errors()
        # A misspelt key also shows as a missing one, and the suggestion says it better.
        unknown = [fault for fault in faults if fault["type"] == "extra_forbidden"]
        raise InputError("\n".join(_describe(name, fault) for fault in (unknown or faults)[:5])) from None


def unknown_key(section: str, key: str) -> str:
    """Return the message for a key that its section does not have."""
    if section == "noise" and key in DEPRECATED_NOISE_FIELDS:
        return f"noise.{key} is deprecated in Pulser. Use run.trajectories and run.shots instead."
    homes = [name for name, fields in SECTIONS.items() if key in fields.model_fields]
    remedy = f"It belongs in [{homes[0]}]." if homes else suggest(key, SECTIONS[section].model_fields)
    return f"{section}.{key} is not a key of [{section}]. {remedy}"


def _describe(section: str, fault: Mapping[str, Any]) -> str:
    name, *indices = fault["loc"]
    key = f"{section}.{name}" + "".join(f"[{index}]" for index in indices)
    value, context = repr(fault["input"])[:80], fault.get("ctx", {})
    match fault["type"]:
        case "extra_forbidden":
            return unknown_key(section, name)
        case "missing":
            return f"{key} is missing, and has no default. Add it under [{section}]."
        case "literal_error":
            choices = re.findall(r"'([^']*)'", context["expected"])
            return f"{key} must be a known name, got {value}. {suggest(str(fault['input']), choices)}"
        case kind if kind in _TYPE_RULES:
            return f"{key} {_TYPE_RULES[kind].format(value=value, **context)}"
    return f"{key} is not valid, got {value}: {fault['msg']}."
