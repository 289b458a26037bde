"""What the selection needs to know of the fitted density before it is used."""

from collections.abc import Iterator

from ..._diagnosis.diagnosis import Diagnosis
from ..._fitting.problem import Problem
from ..method import Family, Method


def _families(problem: Problem, diagnosis: Diagnosis) -> Iterator[Family]:
    from .control import families  # slow to import

    yield from families(problem, diagnosis)


METHOD = Method(_families, "log_density", "stops", integrates=True)
