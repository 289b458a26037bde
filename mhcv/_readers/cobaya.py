"""Cobaya: GetDist's rows under a header, and the priors in ROOT.updated.yaml."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .getdist import UNLIMITED, Limits, require_untempered, weighted_run
from .paths import beside, root_of
from .run import Run, listed, optional
from .text import Head, Table, quoted, read_table, read_text

# A Gaussian in some arithmetic of the parameters, as Planck's prior SZ is, cuts nothing.
_GAUSSIAN = re.compile(r"lambda[\w\s,]*:\s*stats\.norm\.logpdf\((?!.*\bif\b)[\w .,=+*/-]*\)\s*")


def has_columns(keys: Sequence[str]) -> bool:
    return list(keys[:2]) == ["weight", "minuslogpost"]


def claims(head: Head) -> bool:
    return has_columns(head.keys)


def from_files(heads: Sequence[Head]) -> Run:
    tables = [read_table(head) for head in heads]
    paths = dict.fromkeys(beside(head.path, ".updated.yaml") for head in heads)
    described = [_priors(path) for path in paths if path]
    if None in paths:
        return from_tables(tables, f"put {root_of(heads[0].path)}.updated.yaml beside the chains")
    if any(priors != described[0] for priors in described):
        raise ValueError("these chains are not of one posterior: their .updated.yaml files differ")
    sampled, derived, external = described[0]
    # A further prior is never run and may cut the parameters, so the files do not state it all.
    run = weighted_run(tables, sampled, None if external else derived)
    if external and "log_density" in run.traces[0].rows:
        return run.noting(
            f"the run has a further prior ({listed(external)}), so any wall that it makes is found "
            "from the draws; with the log posterior as density=, new evaluations find it"
        )
    return run


def from_tables(tables: Sequence[Table], advice: str = "read the run's files instead") -> Run:
    return weighted_run(tables, None).noting(
        "left out the density, and took the temperature to be 1, since the run's settings are not "
        f"known; to reduce the error, {advice}"
    )


def _priors(path: Path) -> tuple[dict[str, Limits], dict[str, Limits], list[str]]:
    """The support of each sampled parameter, the limits of the others, and any further priors."""
    info = _load(path)
    try:
        for sampler, options in (info.get("sampler") or {}).items():
            if sampler in ("polychord", "minimize", "evaluate"):
                raise ValueError(f"its sampler is {sampler}, whose points are not a Markov chain")
            temperature = (options or {}).get("temperature")
            require_untempered(1 if temperature is None else temperature, "the run")
        external = [
            str(name)
            for name, code in (info.get("prior") or {}).items()
            if not (isinstance(code, str) and _GAUSSIAN.fullmatch(code))
        ]
        sampled = {
            str(name): _support(entry["prior"])
            for name, entry in info["params"].items()
            if isinstance(entry, dict) and entry.get("prior") is not None
        }
        derived = {
            str(name): (_limit(entry, "min", UNLIMITED[0]), _limit(entry, "max", UNLIMITED[1]))
            for name, entry in info["params"].items()
            if isinstance(entry, dict) and str(name) not in sampled
        }
        return sampled, derived, external
    except ValueError as error:
        raise ValueError(f"{quoted(path)}: {error}") from None
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(
            f"{quoted(path)} does not list the sampler and the params as Cobaya does ({error!r})"
        ) from None


def _load(path: Path) -> Any:
    yaml = optional("yaml", "Cobaya's .updated.yaml", "pyyaml")
    # Python objects, such as a likelihood that is a function, are read as nothing.
    loader: Any = type("Loader", (yaml.SafeLoader,), {})
    loader.add_constructor(None, lambda *_: None)
    # Cobaya writes no merge keys, and nested ones multiply without limit.
    loader.flatten_mapping = lambda *_: None
    try:
        return yaml.load(read_text(path), loader)
    except (yaml.YAMLError, RecursionError) as error:
        cause = " ".join(str(error).split())
        raise ValueError(f"{quoted(path)} is not valid YAML: {cause:.300}") from None


def _limit(entry: dict[str, Any], key: str, otherwise: float) -> float:
    return otherwise if entry.get(key) is None else float(entry[key])


def _support(prior: Any) -> Limits:
    """A prior is [min, max], or the name and the arguments of one of SciPy's distributions."""
    if isinstance(prior, list):
        prior = dict(zip(("min", "max"), prior, strict=True))
    family = prior.get("dist") or "uniform"
    arguments = {name: float(value) for name, value in prior.items() if name != "dist"}
    if family == "norm":
        return UNLIMITED
    if "min" in arguments or "max" in arguments:
        low, high = arguments.pop("min", 0.0), arguments.pop("max", 1.0)
        if family in ("uniform", "truncnorm"):
            return low, high
        arguments |= {"loc": low, "scale": high - low}

    from scipy import stats

    law = getattr(stats, family, None)
    if not isinstance(law, stats.rv_continuous):
        raise ValueError(f"the prior {family!r:.40} is not one of SciPy's distributions")
    low, high = law.support(**arguments)
    if not low < high:
        raise ValueError(f"the prior {family!r:.40} has arguments that SciPy does not allow")
    return float(low), float(high)
