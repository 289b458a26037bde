"""bilby holds NumPy back, so it gets an environment of its own, in which this file is a script."""

import shutil

import numpy as np
import pytest

import mhcv


@pytest.mark.release
def test_the_installed_package_reads_its_result(newest_wheel, tmp_path):
    from tests.installs import Environment, interpreter

    environment = Environment.create(tmp_path / "venv", interpreter("3.13"))
    environment.install("--no-deps", newest_wheel)
    environment.install("bilby", "dynesty<3", "pytest")
    environment.run(__file__, cwd=tmp_path)
    shutil.rmtree(environment.folder)


def check():
    import bilby

    class Likelihood(bilby.Likelihood):
        def log_likelihood(self, parameters=None):
            given = parameters or self.parameters
            return -2 * ((given["a"] - 1) ** 2 + given["b"] ** 2)

    priors = {k: bilby.prior.Uniform(-5, 5, latex_label=rf"$\alpha_{k}$") for k in "ab"}
    options = {
        "nlive": 200,
        "sample": "unif",
        "bound": "multi",
        "seed": 1,
        "check_point_plot": False,
    }
    result = bilby.run_sampler(Likelihood(), priors, "dynesty", save=False, **options)
    summary = mhcv.summary(result)
    assert np.abs(summary.mean - [1, 0]).max() < 1e-3
    assert r"$\alpha_a$" in summary.to_latex()
    assert mhcv.evidence(result).log_evidence == pytest.approx(np.log(np.pi / 200), abs=0.005)


if __name__ == "__main__":
    check()
