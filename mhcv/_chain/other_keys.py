"""The keys of a hand-written file that are not arguments of `Chain`.

A key is used if its name and shape leave no doubt about its meaning, and refused if it only may be
a weight, without which every mean would be wrong. Any other is named in a warning.
"""

import difflib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .archive import Archive
from .counts import are_whole
from .weights import from_logs

# Keys are matched in lower case, without what separates their words. Stan's lp__ and PyMC's lp and
# logp are not here: they are densities of other coordinates than those that are usually saved.
_DENSITY = r"(log|ln)(density|post|posterior|prob|probability)"
_MEANINGS = {
    "log_density": rf"(minus|neg|negative)?{_DENSITY}",
    "counts": r"counts?|weights?|multiplicity|multiplicities",
    "weights": r"(importance|nested|sample)weights?|(log|ln)(importance)?(weight|wt|w)s?",
    "divergent": r"(is)?diverg(ent|ing|ences?)",
}
_KINDS = r"(i|is|ns|smc|psis|importance|nested|sample|particle|posterior|(un)?norm(ali[sz]ed)?)*"
_WEIGHT = rf"{_KINDS}(w|wt|wgt|weight)s?{_KINDS}|mults?|n?repeats?|importance"
_LOG_WEIGHT = rf"{_KINDS}(log|ln|l)({_WEIGHT})"
# An unknown key this much like a missing one, by difflib's ratio, is taken for a misspelling.
_SIMILAR = 0.7
# What other samplers call these arrays, or something near them.
_SYNONYMS = dict.fromkeys(("logp", "lnp", "lp"), "log_density") | dict.fromkeys(
    ("grad", "grads", "score"), "gradients"
)
_MOST_NAMED = 20


def read_other_keys(
    archive: Archive, keys: Sequence[str], known: Mapping[str, Any], arguments: Sequence[str]
) -> tuple[dict[str, NDArray[Any]], dict[str, str], list[str]]:
    """The arguments that `keys` add to the `known` ones, the keys of any renamed, and warnings."""
    shape = known["states"].shape
    rows = math.prod(shape[:-1] or shape)
    found, sources, ignored = dict(known), {}, []
    for key in sorted(keys, key=lambda key: key not in arguments):
        word = _word(key)
        meaning = next((m for m, names in _MEANINGS.items() if re.fullmatch(names, word)), None)
        weighs = names_weights(key)
        if not (meaning or weighs) or archive.size(key) != rows:
            ignored.append(key)
            continue
        array = archive.read([key])[key]
        if array.dtype.kind in "SU":
            raise ValueError(f"{key!r} in {archive.name} must hold numbers, not text")
        if meaning == "log_density" and not word.startswith(("log", "ln")):
            array = np.negative(array, dtype=np.float64)
        if meaning == "counts" and word.startswith("weight") and not are_whole(array).all():
            meaning = "weights"
        if meaning == "weights" and names_log_weights(key):
            (array,) = from_logs([array])
        if meaning in found and np.array_equal(array, found[meaning]):
            continue
        if weighs and key != "counts" and (array == array.flat[:1]).all():
            continue  # equal weights change nothing
        if key == "counts" and "proposals" in found and (array == 1).all():
            continue
        if meaning is not None and meaning not in found:
            found[meaning], sources[meaning] = array, key
        elif weighs and (meaning or may_be_weights(key, array)):
            raise ValueError(
                f"{archive.name} has the key {key!r}, which seems to weight the draws, and every "
                "mean would be wrong without it. Steps spent at each row go under 'counts', and "
                "importance weights under 'weights'; if it is neither, save the file without it"
            )
        else:
            ignored.append(key)
    warnings = _warnings(archive.name, {key: _meant(key, found, arguments) for key in ignored})
    renamed = {meaning: key for meaning, key in sources.items() if key != meaning}
    return {meaning: found[meaning] for meaning in sources}, renamed, list(warnings)


def names_weights(name: str) -> bool:
    """Whether a sampler might give this name to the weights of its draws, or to their logs."""
    return bool(re.fullmatch(f"{_MEANINGS['counts']}|{_WEIGHT}|{_LOG_WEIGHT}", _word(name)))


def names_density(name: str) -> bool:
    """Whether it may be that of a log density, of some coordinates or other."""
    word = _word(name)
    return bool(re.fullmatch(_DENSITY, word)) or _SYNONYMS.get(word) == "log_density"


def names_log_weights(name: str) -> bool:
    return bool(re.fullmatch(_LOG_WEIGHT, _word(name)))


def may_be_weights(name: str, array: NDArray[Any]) -> bool:
    """Whether both the name and the numbers suit weights that would change a mean."""
    if not names_weights(name) or (array == array.flat[:1]).all():
        return False
    return names_log_weights(name) or not (array < 0).any()


def _word(key: str) -> str:
    return re.sub(r"[\W_]", "", key.lower())


def _meant(key: str, found: Mapping[str, Any], arguments: Sequence[str]) -> str | None:
    """The missing argument that `key` may stand for."""
    absent = [name for name in arguments if name not in found]
    close = difflib.get_close_matches(_SYNONYMS.get(_word(key), key.lower()), absent, 1, _SIMILAR)
    return close[0] if close else None


def _warnings(name: str, ignored: Mapping[str, str | None]) -> Iterator[str]:
    for key, meant in ignored.items():
        if meant == key:
            yield f"{name} has the key {key!r}, which is ignored: it lacks one number for each draw"
        elif meant:
            yield f"{name} has the key {key!r}, which is ignored; should it be {meant!r}?"
    if rest := [f"{key!r:.40}" for key, meant in ignored.items() if meant is None]:
        more = f" and {len(rest) - _MOST_NAMED} more" if len(rest) > _MOST_NAMED else ""
        yield (
            f"{name} has keys that are ignored: {', '.join(rest[:_MOST_NAMED])}{more}. If one is "
            "the whole log density of the states, a count of steps or another argument of Chain, "
            "save it under that argument's name; if not, save the file without them"
        )
