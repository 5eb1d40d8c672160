"""The one definition of a model's report. docs/reference.md explains each key.

It is a dictionary of JSON values. A fit sets nearly all keys; older files, and models from elsewhere, have fewer.
"""

from typing import TypedDict


class Source(TypedDict):
    bytes: int
    start: str


class WorstBand(TypedDict):
    omega: list[float]
    error: float


class Peak(TypedDict):
    gain: float | None
    omega: float | None


class Report(TypedDict, total=False):
    # The problem
    samples: int
    outputs: int
    inputs: int
    source: Source | None
    sources: list[Source]  # of a family's model
    digest: str  # of the data and the options, from `fit_many`
    pairs: list[list[int]] | None
    ports: list[int] | None
    mode_pairs: list[list[int]] | None
    # The model
    order: int
    order_reason: str
    refined: bool
    weight: str
    reciprocal: bool
    unstable_poles: int
    mode_deviations: list[list[float]]
    passive: bool | None
    passivity: str | None
    peak: Peak | None
    # Its errors
    h2_error: float
    inlier_error: float
    error_between: float | None
    outliers: list[float]
    weighted_error: float
    noise: float
    tol_met: bool | None
    entry_errors: list[list[float]]
    worst_band: WorstBand
    dc_error: float | None
    notices: list[str]
    warnings: list[str]
    kernel_errors: list[float]  # these two are of a bilinear or switched model
    coupling_uncertainties: list[float]
    # A sweep that chose its frequencies
    solves: int
    solved: list[float]
    estimated_error: float | None
    # The Loewner step
    singular_values: list[float]
    svd_samples: int
    svd_converged: bool
    adi_iterations: int
    hss_rank: int
    hss_tol: float
    method: str
    partition: str
    shift: float
    # The run; lists are by rank
    engine: str
    processes: int
    cores: int
    threads: list[int]
    seconds: dict[str, float]
    seconds_least: dict[str, float]
    waiting_seconds: list[float]
    messages: list[int]
    bytes_sent: list[int]
    peak_memory_bytes: list[float]
    estimated_memory_bytes: int
