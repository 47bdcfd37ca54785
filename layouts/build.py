"""Rebuild the ready-made designs, and the table of their scores, from the experiment files in this folder.

Run with `python layouts/build.py`.
"""

import shutil
from pathlib import Path

from matplotlib.figure import Figure

import rydlgt
from rydlgt.common.files import read_text, write_text
from rydlgt.designer import save_design
from rydlgt.report.figures.register import draw_pulse, draw_register

FOLDER = Path(__file__).parent
HEADER = ["| design | drive | spacing (µm) | case | largest errors |", "| --- | --- | --- | --- | --- |"]


def picture(design: rydlgt.Design) -> Figure:
    """Return the register beside the longest pulse."""
    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(2, 3))
    draw_register(left.add_subplot(), design)
    panels = list(right.subplots(2, sharex=True))
    draw_pulse(panels, design)
    right.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def rows(name: str, design: rydlgt.Design) -> list[str]:
    """Return the rows of the table: the cases that the drive has not seen, and then the register if it has."""
    kinds = dict.fromkeys(("held_out", "other_states", "later_times", design.expected))
    first, lines = f"[`{name}`]({name}/design.json) | {design.drive} | {design.settings['spacing_um']:.2f}", []
    for kind in kinds:
        lead = first if kind == "held_out" else "| |"
        score = design.scores[kind]
        errors = ", ".join(f"{key} {value:.3f}" for key, value in score.items() if key not in ("case", "score"))
        lines.append(f"| {lead} | {kind.replace('_', ' ')}: {score['case']} | {errors} |")
    return lines


def main() -> None:
    table = list(HEADER)
    for experiment in sorted(FOLDER.glob("*.toml")):
        design = rydlgt.run(experiment, stage="design").design
        assert design is not None
        folder = experiment.with_suffix("")
        shutil.rmtree(folder / "sequences", ignore_errors=True)
        save_design(design, folder)
        picture(design).savefig(folder / "picture.png", dpi=80, metadata={"Software": None})
        table += rows(folder.name, design)
    lines = read_text(FOLDER / "README.md").splitlines()
    old = [number for number, line in enumerate(lines) if line.startswith("|")]
    lines[old[0] : old[-1] + 1] = table
    write_text(FOLDER / "README.md", "\n".join(lines) + "\n")
    print("\n".join(table))


if __name__ == "__main__":
    main()
