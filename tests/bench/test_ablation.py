"""Each empirical constant is scored."""

from bench import ablation
from mhcv import _calibration


def test_every_constant_can_be_removed():
    assert set(ablation.REMOVED) == {name for name in vars(_calibration) if name.isupper()}


def test_the_constants_that_a_job_reads_are_seen():
    assert ablation.constants_read(lambda: _calibration.DEPART)[1] == {"DEPART"}
