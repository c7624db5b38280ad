"""Each thing that makes the likelihoods quick, held to the plain way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import agecr
from agecr.likelihood.chain import sample
from agecr.likelihood.engine import surface
from agecr.likelihood.engine.search import LEVEL, climb
from agecr.likelihood.open.likelihood import OpenLikelihood

PLOTS = pd.DataFrame({"plot": [*"aaaaabbb"], "occasion": [1, 2, 3, 4, 5, 1, 2, 4]})
STUDIES = {
    "the young apart, with losses": (
        {"losses": 0.2, "immigrants": 0.5},
        {"survival": "I(age < 3)", "capture": "previous"},
    ),
    "age classes and transients": (
        {"top_age": 3, "transients": 0.2},
        {"capture": "C(age_class)", "transients": "1"},
    ),
    "missed visits, and some unaged": (
        {"covariates": {"plot": ["a", "b"]}, "sampled": PLOTS, "by": "plot", "unaged": 0.3}
        | {"heterogeneity": 0.7},
        {"heterogeneity": True},
    ),
    "the young away": (
        {"visits": 2, "away": 0.3, "transients": 0.2},
        {"primary": "season", "away": "I(age < 3)", "transients": "1", "immigration": 0},
    ),
}


@pytest.mark.parametrize(("design", "model"), STUDIES.values(), ids=STUDIES)
def test_sharing_segments_and_parting_components_change_nothing(monkeypatch, design, model):
    histories, _ = agecr.simulate(400, occasions=5, capture=0.4, seed=0, **design)
    quick = agecr.open_population(histories, **model)
    tables = [quick.abundance()[["N", "se"]], quick.abundance_cov()]
    monkeypatch.setattr(OpenLikelihood, "_equal_futures", lambda _: None)
    monkeypatch.setattr(sample, "_AT_ONCE", 0)
    plain = agecr.open_population(histories, **model)
    assert quick._likelihood.sample.uses.shape[1] < plain._likelihood.sample.uses.shape[1]
    assert quick.k == plain.k and quick.llf == pytest.approx(plain.llf, abs=1e-7)
    assert_allclose(tables[0], plain.abundance()[["N", "se"]], rtol=1e-4)
    assert_allclose(tables[1], plain.abundance_cov(), rtol=1e-3)


def test_a_share_is_not_left_at_zero_where_the_mirrored_surface_is_level():
    histories, _ = agecr.simulate(1000, immigrants=0.5, seed=0)
    optimum = agecr.open_population(histories)._optimum
    start, axes = optimum.peak.point.copy(), optimum.surface.axes["immigration"]
    start[axes.where] = axes.nearest(-60)
    assert climb(optimum.surface, start[None], LEVEL)[1] == pytest.approx(optimum.llf, abs=1e-6)


def test_the_information_is_that_of_central_differences():
    histories, _ = agecr.simulate(300, unaged=1.0, seed=0)
    optimum = agecr.open_population(histories, survival="time", capture="time")._optimum
    point = optimum.peak.point
    slopes = surface.differentiate(
        lambda each: optimum.surface.evaluate(each)[1], point, np.eye(len(point))
    )[1]
    ours, theirs = np.linalg.eigvalsh([optimum.peak.information, -(slopes + slopes.T) / 2])
    assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)


def test_a_model_past_the_limit_is_refused_before_any_search(monkeypatch, bears):
    monkeypatch.setattr(surface, "MAX_WORK", 100)
    monkeypatch.delattr(surface.Surface, "evaluate")
    for estimator in (agecr.open_population, agecr.cjs):
        with pytest.raises(agecr.ModelError, match="limit of about an hour. Round the"):
            estimator(bears)


def test_a_long_fit_shows_a_clock(monkeypatch, capsys, bears):
    monkeypatch.setattr("agecr.progress.DELAY_SECONDS", 1e-9)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("agecr.progress._BEAT_SECONDS", 0.001)
    monkeypatch.setattr("agecr.likelihood.open_population.MOST_WORK", 0)
    for progress in (False, True):
        agecr.open_population(bears, capture="temp + age", heterogeneity=True, progress=progress)
        assert ("Fitting the model" in capsys.readouterr().err) == progress
