"""The methods. Each is imported when it is first used, which keeps `import mhcv` quick."""

import importlib
from collections.abc import Iterator

from .method import Method

# The name that users ask for, and the module whose METHOD it is, in the order that "auto" tries.
# "paper" takes no part in that: it is used as it is, on request.
REGISTRY = [
    ("stein", ".polynomial.stein"),
    ("stein", ".conditional.method"),
    ("stein", ".walled.method"),
    ("surrogate", ".polynomial.surrogate"),
    ("surrogate", ".density.method"),
    ("poisson", ".poisson.estimator"),
]


def method_names() -> tuple[str, ...]:
    """Every value of the argument `method`."""
    return ("auto", *sorted({"paper", *dict(REGISTRY)}), "plain")


def methods(wanted: str | None = None) -> Iterator[tuple[str, Method]]:
    """The methods of this name, or all."""
    for name, module in REGISTRY:
        if wanted in (None, name):
            yield name, importlib.import_module(module, __name__).METHOD
