"""Redraw the pictures of the README and the how-to pages: `python docs/figures/build.py`."""

from pathlib import Path

import rydlgt

FOLDER = Path(__file__).parent

if __name__ == "__main__":
    comparison = rydlgt.run("scars").comparison
    comparison.plot(["fidelity", "excited_links"]).savefig(FOLDER / "scars.png", dpi=100)
    spectrum = rydlgt.spectrum(rydlgt.Chain("T1", links=22, coupling=0.5, mass=0.5))
    rydlgt.plot_spectrum(spectrum).savefig(FOLDER / "tower.png", dpi=90)
