import numpy as np
from scipy.optimize import LinearConstraint, minimize

from bezime.data.grid.bases import make_basis
from bezime.kernels.nonnegative import nearest_nonnegative


def test_it_is_nearly_the_solution_of_the_quadratic_program_and_leaves_other_curves_alone():
    basis, given = make_basis("bspline", 12, 240), np.random.default_rng(0).normal(1, 2, (16, 12))
    given[0] = abs(given[0])
    ours, gram = nearest_nonnegative(given, basis, np.ones(12)), basis.T @ basis / 240
    assert (ours[0] == given[0]).all()
    assert (ours @ basis.T).min() >= 0
    for start, found in zip(given[1:], ours[1:], strict=True):
        exact = minimize(
            lambda at, start=start: ((at - start) @ gram @ (at - start), 2 * gram @ (at - start)),
            abs(start),
            jac=True,
            constraints=LinearConstraint(basis, 0),
            tol=1e-12,
        )
        assert np.sqrt((found - exact.x) @ gram @ (found - exact.x)) <= 0.1 * np.sqrt(exact.fun) + 1e-6
