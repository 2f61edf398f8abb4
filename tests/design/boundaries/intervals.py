"""The product's intervals for one claim under a bare boundary, from each stage's own estimate."""

from types import SimpleNamespace

import numpy as np

from msadapt.runner.intervals import Inversion
from msadapt.runner.methods.combination import CombinationInverse


def _inversion(boundary, estimates, errors):
    estimates, errors = np.asarray(estimates, float), np.asarray(errors, float)
    look = SimpleNamespace(ends_early=False)
    tester = SimpleNamespace(boundary=boundary, prepared=SimpleNamespace(claims=[None]))
    test = CombinationInverse(tester, SimpleNamespace(look=look, looks=[look] * 10), None, None)
    at_null = [
        lambda effect, value=value, error=error: ([(value - effect) / error], [error**2])
        for value, error in zip(estimates, errors, strict=True)
    ]
    farthest = 1000 * errors.max() + np.abs(estimates).max()
    return Inversion(boundary.alpha, test, (estimates / errors)[None], at_null, farthest)


def final_interval(boundary, estimates, errors):
    inversion = _inversion(boundary, estimates, errors)
    return inversion.ordered_interval(boundary.rejects(inversion.z)[0])


def repeated_interval(boundary, estimates, errors):
    return _inversion(boundary, estimates, errors).repeated_interval(len(errors))
