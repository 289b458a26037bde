"""A block of draws from a user, in the form that compiled code takes."""

from collections.abc import Iterator

from .._arguments import real_array
from .._errors import listed
from .._native.moves import BROKEN, classify
from .._proposal import law_of
from .._rows import Rows
from .._types import Floats, Kernel
from .checks.acceptance import check_outcomes_are_possible
from .checks.exact import scan
from .labels import Labels
from .record import shaped_record
from .values import Values, shaped_values, value_labels, value_rows


def checked_rows(
    states: object,
    proposals: object = None,
    *,
    dim: int,
    kernel: Kernel | None = None,
    previous: Rows | None = None,
    offset: int = 0,
    **others: object,
) -> Rows:
    """The next block of one chain, which may be empty, after every check that is not statistical.

    `others` are the remaining row arguments of `Chain`. `previous` ends with the draw before this
    block, and `offset` counts the draws so far, for messages.
    """
    shape = real_array(states, "states").shape
    if shape[1:] != (dim,) and not (dim == len(shape) == 1):
        raise ValueError(
            f"states must be a block of one chain, of shape (n, {dim}), not {shape}; a single "
            "step is state[None], and other chains have accumulators of their own"
        )
    record = shaped_record({"states": states, "proposals": proposals, **others})
    if kernel and law_of(kernel).langevin and proposals is not None and record.gradients is None:
        raise ValueError(
            f"kernel={kernel!r} needs gradients: that of the log density at each state"
        )
    rows = record.rows(0, slice(None))
    if len(rows):
        check_outcomes_are_possible(scan(record, None, offset), rows)
        if previous is not None and len(previous):
            _check_join(previous, rows, offset)
    return rows


def checked_values(given: object, rows: int, names: tuple[str, ...]) -> Floats:
    """A block's `values`, which must have these columns, in that order."""
    values = None if given is None else shaped_values(given, [rows])
    own = () if values is None else _block_names(values, value_labels(given), names)
    found = {name: j for j, name in enumerate(own)}
    if values is None or found.keys() != set(names):
        odd = [name for name in (*names, *found) if (name in found) != (name in names)]
        raise ValueError(
            f"every block needs the pilot's values, but only one of the two has {listed(odd)}"
        )
    return value_rows(values, 0, slice(None)).take([found[name] for name in names], axis=1)


def _block_names(values: Values, labels: Labels, names: tuple[str, ...]) -> Iterator[str]:
    """Entries are matched by position, unless both the block and the pilot label them."""
    for name, shape in values.shapes.items():
        own, positions = labels.names(name, shape), Labels().names(name, shape)
        pilots = [each for each in names if each.startswith(f"{name}[")] if shape else own
        yield from pilots if len(pilots) == len(own) and positions in (own, pilots) else own


def _check_join(previous: Rows, rows: Rows, offset: int) -> None:
    if previous.proposals is None:
        return
    if classify(previous.states[-1:], previous.proposals[-1:], rows.states[:1])[0] == BROKEN:
        raise ValueError(
            f"states must go on from the last block, but row {offset} is neither the state nor the "
            "proposal before it: a block was skipped or repeated, the proposals are shifted by a "
            "row, or this is another chain, which needs an accumulator of its own"
        )
