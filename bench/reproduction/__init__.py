"""The experiments of the paper: what `bench/paper.py` runs."""
