"""The results of dynesty and of bilby, in memory."""

from typing import Any

import numpy as np

from .._chain.labels import Labels
from .._chain.weights import from_logs
from .._fitting.least_squares import regress
from .._types import Floats
from .run import Arrays, Run, Trace

# dynesty holds a log likelihood of -inf as -1e300.
_NO_LIKELIHOOD = -1e299
# A prior transform is linear if a line leaves less than this share of its range.
_ROUNDING = 1e-7


def _uniform_box(cube: Floats, samples: Floats) -> Floats | None:
    """The ends of each parameter, if each is a rising linear function of its own side."""
    design = np.stack([np.ones_like(cube.T), cube.T - 0.5], axis=1)
    start = samples[0]
    middle, width = regress(design, (samples - start).T[:, None])[..., 0].T
    left = np.abs(start + middle + width * (cube - 0.5) - samples).max(axis=0)
    if not (left < _ROUNDING * width).all():
        return None
    low, high = start + middle - width / 2, start + middle + width / 2
    return np.array([np.minimum(low, samples.min(axis=0)), np.maximum(high, samples.max(axis=0))])


def from_dynesty(source: Any) -> Run:
    """On the unit cube the density is the likelihood, whatever the prior."""
    results = getattr(source, "results", source)
    if not hasattr(results, "logwt") or not len(results.logwt):
        raise ValueError("this object of dynesty holds no weighted points; pass sampler.results")
    cube, samples = np.asarray(results.samples_u), np.asarray(results.samples)
    log_density = np.where(results.logl > _NO_LIKELIHOOD, results.logl, -np.inf)
    (weights,) = from_logs([np.where(np.isfinite(log_density), results.logwt, -np.inf)])
    names = [f"x[{j}]" for j in range(samples.shape[1])]
    values = dict(zip(names, samples.T, strict=True))
    blob = np.asarray(getattr(results, "blob", ()))
    blobs = {"blob": blob} if blob.dtype.kind in "biuf" and len(blob) == len(cube) else {}
    if cube.shape == samples.shape and (box := _uniform_box(cube, samples)) is not None:
        log_density -= np.log(box[1] - box[0]).sum()
        rows = {"states": samples, "log_density": log_density, "weights": weights}
        return Run([Trace(rows, values | blobs if blobs else {})], names, box, unordered=True)
    rows = {"states": cube, "log_density": log_density, "weights": weights}
    unit, labels = np.outer([0.0, 1.0], np.ones(cube.shape[1])), Labels(unconstrained=True)
    names = [f"x[{j}]" for j in range(cube.shape[1])]
    return Run([Trace(rows, values | blobs)], names, unit, unordered=True, labels=labels)


def from_bilby(result: Any) -> Run:
    """A nested run's own points are worth far more than the draws that were taken from them."""
    if not hasattr(result, "search_parameter_keys") or not hasattr(result, "posterior"):
        raise TypeError("this object of bilby holds no draws; pass the result of run_sampler")
    names, notes = list(result.search_parameter_keys), []
    nested = getattr(result, "_nested_samples", None)
    frame = nested if nested is not None and "weights" in nested else result.posterior
    rows: Arrays = {"states": np.column_stack([frame[name] for name in names]).astype(float)}
    own = (*names, "log_likelihood", "log_prior", "weights", *(result.fixed_parameter_keys or ()))
    derived = [
        k for k in result.posterior if k not in own and result.posterior[k].dtype.kind == "f"
    ]
    values = {
        k: np.asarray(frame[k]) for k in (*names, *derived) if derived and frame is not nested
    }
    if frame is nested:
        rows["weights"] = np.asarray(nested["weights"], float)
        advice = "add them with derived=, or pass result.posterior"
        notes += [f"the nested points lack the converted parameters; {advice}"] * bool(derived)
    priors = [result.priors[name] for name in names]
    if "log_likelihood" in frame and not np.isnan(likelihood := frame["log_likelihood"]).any():
        columns = dict(zip(names, rows["states"].T, strict=True))
        with np.errstate(divide="ignore"):
            rows["log_density"] = np.asarray(likelihood) + result.priors.ln_prob(columns, axis=0)
    box = np.array([[prior.minimum, prior.maximum] for prior in priors], float).T
    # A prior that is conditional on others has the limits of whichever point it saw last.
    box[:, [hasattr(prior, "condition_func") for prior in priors]] = [[-np.inf], [np.inf]]
    symbols = zip(names, result.parameter_labels or (), strict=False)
    labels = Labels(
        latex={k: s.strip("$") for k, s in symbols if s.count("$") == 2 and s[0] == "$"}
    )
    ratio = ["bilby's likelihood is over that of noise, so this is a Bayes factor against noise"]
    return Run(
        [Trace(rows, values)],
        names,
        box,
        burned_in=True,
        unordered=frame is nested,
        notes=notes,
        evidence_notes=ratio * bool(result.use_ratio),
        labels=labels,
    )
