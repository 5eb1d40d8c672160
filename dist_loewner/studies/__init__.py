"""Benchmarks, scaling runs and the tables of the paper."""
