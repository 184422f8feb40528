"""The tests that every reader of a fit wants: of timing, of a difference between groups, and of a bend."""

from bezime.errors import InputError
from bezime.inference.analysis import Analysis
from bezime.inference.significance import Claim, significance

_REPLICATES = 1000


def with_usual_tests(analysis: Analysis) -> Analysis:
    """Each is made at each of the outcome's targets, unless it has been. One that cannot be made is left out."""
    regression, axis = analysis.regression, analysis.regression.outcome.axis
    if analysis.estimate.unbounded[regression.design.from_activity].any():
        # Separation has left β without an estimate.
        return analysis
    wanted = {"flat": True, "curves": len(regression.curves) > 1, "linear": bool(regression.splines)}
    done = {test.claim for test in analysis.tests}
    for hypothesis in filter(wanted.get, wanted):
        claims = [Claim(hypothesis, at) for at in ([None] if axis is None else axis.values.tolist())]
        try:
            tests = [significance(analysis.estimate, it, _REPLICATES, seed=0) for it in claims if it not in done]
        except InputError:
            # The curves are of different measures, or nothing differs between subjects in the way that is tested.
            continue
        for test in tests:
            analysis = analysis.with_test(test)
    return analysis
