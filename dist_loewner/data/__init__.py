"""Frequency-response samples as given, as tidied for a fit, and from the paper's synthetic system."""

from .frequency_data import FrequencyData
from .samples import Samples
from .synthetic import SyntheticSystem
from .tidy import tidy

__all__ = ["FrequencyData", "Samples", "SyntheticSystem", "tidy"]
