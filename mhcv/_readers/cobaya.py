"""Cobaya: GetDist's rows under a header, and the priors in ROOT.updated.yaml."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._chain.labels import Labels
from .frames import frame_table
from .getdist import UNLIMITED, Limits, cooled, weighted_run
from .paths import beside, root_of
from .run import Run, listed, optional
from .table import Table
from .text import Head, quoted, read_table, read_text

# A Gaussian in some arithmetic of the parameters, as Planck's prior SZ is, cuts nothing.
_GAUSSIAN = re.compile(r"lambda[\w\s,]*:\s*stats\.norm\.logpdf\((?!.*\bif\b)[\w .,=+*/-]*\)\s*")


# A temperature that the columns give is within this share of the true one.
_ROUNDING = 1e-4


class _Settings(NamedTuple):
    sampled: dict[str, Limits]  # the support of each
    derived: dict[str, Limits] | None  # their limits, if those are known
    external: list[str]  # any further priors
    latex: dict[str, str]
    temperature: object = 1
    nested: bool = False


def has_columns(keys: Sequence[str]) -> bool:
    return list(keys[:2]) == ["weight", "minuslogpost"]


def claims(head: Head) -> bool:
    return has_columns(head.keys)


def from_files(heads: Sequence[Head]) -> Run:
    tables = [read_table(head) for head in heads]
    paths = dict.fromkeys(beside(head.path, ".updated.yaml") for head in heads)
    described = [_settings(_load(path), quoted(path)) for path in paths if path]
    if None in paths:
        return from_tables(tables, f"put {root_of(heads[0].path)}.updated.yaml beside the chains")
    if any(settings != described[0] for settings in described):
        raise ValueError("these chains are not of one posterior: their .updated.yaml files differ")
    return _run(tables, described[0])


def from_memory(source: Any) -> Run:
    """A sampler, the result of `post`, or a collection."""
    try:
        found = source.products()["sample"] if hasattr(source, "products") else source
        collections = found if isinstance(found, list) else [found]
        tables = [frame_table(each.data) for each in collections]
    except (AttributeError, KeyError):
        raise TypeError(
            "this object of Cobaya holds no sample; pass a sampler that has run"
        ) from None
    if hasattr(source, "model"):
        info = {**source.model.info(), "sampler": {type(source).__name__.lower(): None}}
        return _run(tables, _settings(info, "the sampler"))
    first = collections[0]
    ranges, symbols = (getattr(first, name, {}) for name in ("_cached_ranges", "_cached_labels"))

    def support(name: str) -> Limits:
        low, high = ranges.get(name, UNLIMITED)
        return UNLIMITED[0] if low is None else low, UNLIMITED[1] if high is None else high

    sampled = {name: support(name) for name in first.sampled_params}
    return _run(tables, _Settings(sampled, None, [], dict(symbols)))


def from_tables(tables: Sequence[Table], advice: str = "read the run's files instead") -> Run:
    temperature = _temperature(tables)
    guess = ", and took the temperature to be 1" * (temperature is None)
    return cooled(weighted_run(tables, None), tables, temperature or 1).noting(
        f"left out the density{guess}, since the run's settings are not known; to reduce the "
        f"error, {advice}"
    )


def _temperature(tables: Sequence[Table]) -> float | None:
    """The posterior's column is tempered, and those of the prior and the likelihood are not."""
    table = max(tables, key=lambda each: len(each.rows))
    if not {"minuslogprior", "chi2"} <= set(table.keys):
        return None
    post, prior, chi2 = (
        table.rows[:, table.keys.index(k)] for k in ("minuslogpost", "minuslogprior", "chi2")
    )
    used = np.isfinite(post + prior + chi2)
    post, whole = post[used], (prior + chi2 / 2)[used]
    if not post.any():
        return None
    ratio = float(whole @ post / (post @ post))
    if not np.abs(whole - ratio * post).max() <= _ROUNDING * np.abs([prior[used], whole]).max():
        return None
    return 1.0 if abs(ratio - 1) < _ROUNDING else ratio


def _run(tables: Sequence[Table], settings: _Settings) -> Run:
    # A further prior is never run and may cut the parameters, so the files do not state it all.
    run = weighted_run(tables, settings.sampled, None if settings.external else settings.derived)
    run = cooled(run, tables, _temperature(tables) or settings.temperature)
    unordered = settings.nested and "weights" in run.traces[0].rows
    run = replace(run, unordered=unordered, labels=Labels(latex=settings.latex))
    if settings.external and "log_density" in run.traces[0].rows:
        names = listed(settings.external)
        note = f"the further prior ({names}) is as it was written, with or without its constant"
        return replace(run, evidence_notes=[note]).noting(
            f"the run has a further prior ({names}), so any wall that it makes is found from the "
            "draws; with the log posterior as density=, new evaluations find it"
        )
    return run


def _settings(info: Any, source: str) -> _Settings:
    try:
        ((sampler, options),) = (info.get("sampler") or {"mcmc": None}).items()
        if sampler in ("minimize", "evaluate"):
            raise ValueError(f"its sampler is {sampler}, whose points are not draws")
        # What `post` writes has been cooled.
        temperature = None if info.get("post") else (options or {}).get("temperature")
        external = [
            str(name)
            for name, code in (info.get("prior") or {}).items()
            if not (isinstance(code, str) and _GAUSSIAN.fullmatch(code))
        ]
        entries = {str(k): entry for k, entry in info["params"].items() if isinstance(entry, dict)}
        sampled = {
            k: _support(e["prior"]) for k, e in entries.items() if e.get("prior") is not None
        }
        derived = {
            name: (_limit(entry, "min", UNLIMITED[0]), _limit(entry, "max", UNLIMITED[1]))
            for name, entry in entries.items()
            if name not in sampled
        }
        latex = {
            k: entry["latex"] for k, entry in entries.items() if isinstance(entry.get("latex"), str)
        }
        heat = 1 if temperature is None else temperature
        return _Settings(sampled, derived, external, latex, heat, sampler == "polychord")
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(
            f"{source} does not list the sampler and the params as Cobaya does ({error!r})"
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
    if isinstance(prior, list | tuple):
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
