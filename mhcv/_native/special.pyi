import numpy as np

from .._types import Floats

ncx2_cdf: np.ufunc
ncx2_sf: np.ufunc
ncx2_logcdf: np.ufunc
ncx2_logsf: np.ufunc
ncx2_pdf: np.ufunc
ncx2_logpdf: np.ufunc
ncx2_ppf: np.ufunc
ncx2_isf: np.ufunc
mean_acceptance: np.ufunc

def tilt(
    k: Floats,
    c2: float,
    beta: Floats,
    gamma: Floats,
    delta: Floats,
    log_a: Floats,
    m: Floats,
    s2: Floats,
) -> int: ...
def active_isa() -> str: ...
def available_isas() -> list[str]: ...
