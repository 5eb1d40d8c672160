"""What the searches for an order share: its limit, an error that is ample, and the reasons for stopping."""

from __future__ import annotations

from enum import Enum

MAX_ORDER = 10**6  # that may be asked for; memory sets the real limit
AMPLE = 1e-5  # -100 dB, past any analyser: with no drop and no tolerance, less is not worth more states


class Reason(Enum):
    """Why a model has no more states. The values are the words in its report."""

    GIVEN = "given"
    DROP = "a drop in the singular values"
    HELD_OUT = "the error on held-out samples"
    PRICE = "more states gain too little above the noise"
    TOLERANCE = "the smallest found that meets the tolerance"
    LIMIT = "the search ended at the limit on the order"
    MEMORY = "the search ended at the most states that fit in memory"
    SAMPLES = "the search ended at the most that the samples can fix"
