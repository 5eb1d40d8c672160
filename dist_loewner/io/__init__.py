"""Reading samples and writing results: one file format a module."""

from .reading import read

__all__ = ["read"]
