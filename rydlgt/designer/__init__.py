"""The designer: it fits a register and pulses to a model, and scores them."""

from rydlgt.designer.designer import check_design, design
from rydlgt.designer.designs import (
    POOR_ERROR,
    SCORED_CURVES,
    Design,
    RankingRow,
    Score,
    Settings,
    errors_in,
)
from rydlgt.designer.own import from_sequences
from rydlgt.designer.problem import DRIVES
from rydlgt.designer.storage import load_design, save_design
