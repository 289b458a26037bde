from .._rows import Rows
from .._sampling.state import ChainState
from .densities import Target, Triangle

class StoppedError(Exception): ...

class Stop:
    def set(self) -> None: ...
    def is_set(self) -> bool: ...

def advance(
    target: Target,
    factor: Triangle,
    step: float,
    state: ChainState,
    rows: Rows,
    start: int,
    end: int,
    stop: Stop,
) -> None: ...
