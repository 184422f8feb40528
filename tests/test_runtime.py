import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bezime.devices import one_blas_thread
from bezime.runtime import in_parallel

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


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_blas_gets_its_threads_back_even_if_another_thread_outlasts_the_call():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before, overlapping = blas_threads(), one_blas_thread()
        with one_blas_thread():
            other.submit(overlapping.__enter__).result()
            assert blas_threads() <= {1}
        other.submit(overlapping.__exit__, None, None, None).result()
        assert blas_threads() == before


def test_work_in_parallel_comes_back_in_order_in_float64_and_with_its_errors():
    def work(item):
        if item == 30:
            raise MemoryError
        return jnp.asarray(item + 1e-12)

    results = in_parallel(work, range(100))
    assert [next(results).item() for _ in range(30)] == [item + 1e-12 for item in range(30)]
    with pytest.raises(MemoryError):
        next(results)


def test_matplotlib_is_imported_only_to_draw():
    program = "import sys, bezime; bezime.fit, bezime.load, bezime.bayes.sample; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_a_fit_from_the_command_line_does_not_wait_for_scipys_statistics_nor_its_reading_for_jax():
    program = "import sys, bezime.cli.inputs; print('jax' in sys.modules)\n"
    program += "import bezime.cli.analysing, bezime.report.document.contents; print('scipy.stats' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["False", "False"]
