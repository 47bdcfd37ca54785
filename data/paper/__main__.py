"""Rebuild the curves and the pictures of the paper's figures: `python -m data.paper [FIGURE ...]`."""

import argparse
import time

from data.paper import curves
from data.paper.figures import FIGURES, save


def main() -> None:
    """Rebuild the figures that the command line names, or all."""
    parser = argparse.ArgumentParser(prog="python -m data.paper", description=__doc__)
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=f"by default all of {', '.join(FIGURES)}")
    parser.add_argument("--draw-only", action="store_true", help="draw from the stored curves")
    options = parser.parse_args()
    if unknown := set(options.figures) - FIGURES.keys():
        parser.error(f"{min(unknown)} is not a figure. Use one of {', '.join(FIGURES)}.")
    for figure in options.figures or FIGURES:
        began = time.perf_counter()
        for name in curves.TABLES:
            if name.partition("-")[0] == figure and not options.draw_only:
                curves.store(name, curves.compute(name))
        print(f"{save(figure)}  {time.perf_counter() - began:.1f} s", flush=True)


if __name__ == "__main__":
    main()
