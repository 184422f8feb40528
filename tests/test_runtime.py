import subprocess
import sys

USER_PROGRAM = """
import jax, jax.numpy as jnp, numpy as np
before = dict(jax.config.values)
double = jax.jit(lambda x: 2 * x)
import bezime
study = bezime.simulate(40, n_times=30)
counts = study.activity.counts.values
fit = bezime.fit(study.formula, study.subjects, bezime.Activity(counts), n_basis=4)
assert dict(jax.config.values) == before
assert fit.beta.dtype == np.float64 and type(fit.beta.data) is np.ndarray
for array in (counts, fit.beta.values, fit.curves.scores.values):
    assert double(array).dtype == jnp.float32
    np.testing.assert_allclose(double(array), 2 * array, rtol=1e-6)
"""


def test_the_callers_float32_jax_is_untouched():
    result = subprocess.run([sys.executable, "-c", USER_PROGRAM], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
