"""From the Loewner model to the best stable, or passive, model on all samples."""

from .result import refined_model

__all__ = ["refined_model"]
