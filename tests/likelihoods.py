"""Looking inside a likelihood, for the tests of the models on the engine."""

import numpy as np
from numpy.testing import assert_allclose

from agecr.likelihood.engine.search import scattered
from agecr.likelihood.engine.surface import Surface


def checked_gradient(likelihood, reach=1):
    """Hold the gradient to differences at some point; give the height and coefficients there."""
    surface = Surface.of(likelihood)
    point = surface.start + scattered(surface, np.random.default_rng(0), reach)
    (llf,), (gradient,) = surface.evaluate(point[None])
    steps = 1e-5 * np.eye(len(point))
    differences = (surface.heights(point + steps) - surface.heights(point - steps)) / 2e-5
    assert_allclose(gradient, differences, atol=1e-5)
    return llf, np.concatenate([axes.basis @ point[axes.where] for axes in surface.axes.values()])
