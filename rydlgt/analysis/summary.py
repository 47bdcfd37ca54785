"""The entries of `summary.json`. They are plain dicts for users, and typed here."""

from typing import TYPE_CHECKING, Required, TypedDict

if TYPE_CHECKING:
    from rydlgt.qudits import EncodingCost


class BudgetEntry(TypedDict):
    """The largest shift that one cause gives to a curve."""

    cause: str
    error: float
    stderr: float


class Budget(TypedDict):
    """The error budget of one observable, with the largest entry first."""

    observable: str
    entries: list[BudgetEntry]
    largest: str
    shots_for_first_revival: int | None
    notes: list[str]


class StringFate(TypedDict):
    """Whether and when a string meets the `criterion` for breaking, and how fast `intact_string` oscillates."""

    breaks: bool
    time: float | None
    angular_frequency: float | None
    criterion: str


class Goodness(TypedDict):
    """An emulation against measured shots, over the occupation of every atom after every program.

    Attributes:
        values: How many occupations are compared.
        rms: Of measured minus emulated.
        rms_by_chance: The part of it that finite shots and trajectories give on their own.
        reduced_chi_square: The mean of (deviation / its standard error)². Near 1 if the emulation is right.
        degrees_of_freedom: Fewer than `values`, since occupations in one shot are correlated.
        p_value: The probability of deviating at least this far by chance.
        explained: The share of the mean square deviation from `ideal` that the emulation removes, if there is any.
    """

    values: int
    rms: float
    rms_by_chance: float
    reduced_chi_square: float
    degrees_of_freedom: float
    p_value: float
    explained: float | None


class FittedParameter(TypedDict):
    """One parameter of the noise, before and after its fit."""

    name: str
    start: float
    fitted: float
    stderr: float


class NoiseFitEntry(TypedDict, total=False):
    """The fitted noise, with the goodness of each source on the programs that the fit saw and on the others."""

    parameters: list[FittedParameter]
    held_out: dict[str, Goodness]
    seen: dict[str, Goodness]
    held_out_times: list[float]
    held_out_tasks: list[int]


class ReadoutEntry(TypedDict):
    """The readout errors that were removed, and the `shift` of an observable had they been a tenth smaller."""

    p_false_pos: float
    p_false_neg: float
    origin: str
    observable: str
    shift: float


class MeasuredEntry(TypedDict, total=False):
    """Measured shots: how many were kept, in all and in each run, and how they compare with the emulations."""

    shots: dict[str, int]
    runs: list[dict[str, str | float]]
    readout: ReadoutEntry
    noise: str | None
    trajectories: int | None
    goodness_of_fit: dict[str, Goodness]
    noise_fit: NoiseFitEntry
    notes: list[str]


class Findings(TypedDict, total=False):
    """What a job found that does not follow from its curves."""

    dimension: int
    emulator_caveat: str
    resources: "list[EncodingCost]"
    error_budget: Budget
    measured: MeasuredEntry


class Summary(Findings, total=False):
    """The whole file, of a run or of a replay. The manual's page on results explains each key."""

    format: Required[int]
    versions: Required[dict[str, str]]
    verdict: list[str]
    errors: dict[str, dict[str, float]]
    revivals: dict[str, list[dict[str, float]]]
    revivals_surviving: dict[str, int]
    long_time_average: dict[str, float]
    long_time_average_untruncated: dict[str, float]
    string_breaking: dict[str, StringFate]
    resonant_couplings: list[dict[str, float]]
    job: str
    seed: int
