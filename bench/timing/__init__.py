"""The speed measurements: what `bench/speed.py` runs."""
