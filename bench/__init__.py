"""Benchmarks, and the scripts that reproduce the paper."""
