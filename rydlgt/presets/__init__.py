"""The experiment files that ship with the package."""

from pathlib import Path

from rydlgt.common.errors import check_choice

_FOLDER = Path(__file__).parent


def preset_names() -> list[str]:
    """Return the names of the presets."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def preset_path(name: str) -> Path:
    """Return the file of a preset."""
    return _FOLDER / f"{check_choice('the preset', name, preset_names())}.toml"


def preset_summary(name: str) -> str:
    """Return the comment on a preset's first line."""
    return preset_path(name).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
