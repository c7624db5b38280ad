"""`cjs` with movement among sites: the Arnason-Schwarz model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from multistate import assert_is_the_peak_of, forward_llf, simulated, states_file, study_of
from numpy.testing import assert_allclose
from scipy.special import expit, logit, softmax

import agecr
from agecr.errors import held_warnings
from agecr.likelihood.engine.search import LEVEL, climb, scattered
from agecr.records.captures import SITE_UNKNOWN

PSI = np.array([[0.7, 0.2, 0.1], [0.15, 0.6, 0.25], [0.1, 0.3, 0.6]])
DISTANCE = np.array([[0, 1, 3], [1, 0, 2], [3, 2, 0]])


@pytest.fixture(scope="module")
def events():
    return simulated(np.random.default_rng(0), 900, 5, PSI, p=[0.4, 0.5, 0.6])[0]


@pytest.fixture(scope="module")
def study(events):
    sex = np.where(np.arange(len(events)) % 2, "f", "m")
    return study_of(events, sites="ABC", covariates={"sex": sex})


def test_geese_equal_marked(data):
    geese = agecr.read(states_file(data, "geese.inp"), sites=True)
    model = agecr.cjs(geese, survival="0 + site", capture="0 + site", movement="~ site:to")
    reference = pd.read_csv(data.parent / "reference" / "geese_sites.csv")
    names = [
        f"{name}:site{':to' * (name == 'movement')}[{site}]"
        for name, site in zip(reference["parameter"], reference["site"], strict=True)
    ]
    assert sorted(model.params.index) == sorted(names)
    assert -2 * model.llf == pytest.approx(reference["minus2logL"][0], abs=1e-3)
    assert_allclose(model.params[names], reference["logit"], atol=1e-4)
    assert_allclose(model.bse[names], reference["se"], rtol=1e-3)


def test_an_awkward_study_equals_a_pass_over_each_animal():
    """It has unknown and unvisited sites, losses, uneven gaps, a gap in sampling and covariates."""
    rng, visited = np.random.default_rng(1), np.ones((3, 6), bool)
    psi = PSI * [[1, 1, 0], [1, 1, 1], [1, 1, 1]] + [[0.1, 0, 0], [0, 0, 0], [0, 0, 0]]
    events = simulated(rng, 500, 6, psi, phi=0.85, p=0.6)[0]
    events[:, 3], visited[1, 2] = 0, False
    events[events[:, 2] == 2, 2] = 0
    events = events[events.any(axis=1)]
    events[(events > 0) & (rng.random(events.shape) < 0.2)] = SITE_UNKNOWN
    n, first = len(events), (events > 0).argmax(axis=1)
    mass, times = rng.normal(size=n).round(), np.array([0, 1, 3, 4, 4.5, 6])
    histories = study_of(
        events,
        sites="ABC",
        visited=visited,
        times=times,
        sampled=[1, 2, 3, 5, 6],
        lost=rng.random(n) < 0.1,
        covariates={"mass": mass},
    )
    with held_warnings() as doubts:
        model = agecr.cjs(
            histories,
            survival="0 + site + since_marking",
            capture="0 + site + I(1.0 * previous)",
            movement="distance + mass",
            pairs={"distance": DISTANCE},
            impossible=[("A", "C")],
        )
    assert "intervals of unequal length" in " ".join(doubts)
    assert "The site is unknown for" in str(model.summary())

    def llf(b):
        b = b.to_numpy()

        def rates(animal, i, previous):
            eta = (b[8] + b[9] * DISTANCE + b[10] * mass[animal]) * (1 - np.eye(3))
            eta[0, 2] = -np.inf
            phi = expit(b[:3] + b[3] * (times[i] - times[first[animal]]))
            return phi, expit(b[4:7] + b[7] * previous), 0, 1, softmax(eta, axis=1)

        return forward_llf(histories, rates)

    assert_is_the_peak_of(llf, model)
    assert model.capture().loc[3, "site"].unique().tolist() == ["A", "C"]
    table = model.movement()
    assert_allclose(table.groupby(["occasion", "site", "mass"])["psi"].sum(), 1)
    assert set(table.xs(("A", "C"), level=["site", "to"])["note"]) == {"Fixed at 0."}


def test_the_table_of_movement_is_the_delta_method_on_the_coefficients(study):
    model = agecr.cjs(study, movement="~ site:to", c_hat=2)
    moves = [f"{a} to {b}" for a in "ABC" for b in "ABC" if a != b]
    names = [f"movement:site:to[{move}]" for move in moves]
    assert list(model.params.index[2:]) == names
    eta, cov = np.zeros((3, 3)), np.zeros((9, 9))
    moving = np.flatnonzero(1 - np.eye(3))
    eta.flat[moving], cov[np.ix_(moving, moving)] = (
        model.params[2:],
        model.cov_params().iloc[2:, 2:],
    )
    psi, se = softmax(eta, axis=1), []
    for s, row in enumerate(psi):
        slope = np.diag(row) - np.outer(row, row)
        se += list(np.sqrt(np.diag(slope @ cov[3 * s : 3 * s + 3, 3 * s : 3 * s + 3] @ slope)))

    table, psi = model.movement(level=0.9), psi.ravel()
    assert table.index.names == ["occasion", "site", "to"]
    assert list(table) == ["psi", "se", "lower", "upper", "note"] and len(table) == 4 * 9
    assert_allclose(table.loc[2, "psi"], psi)
    assert_allclose(table.loc[2, "se"], se, rtol=1e-5)
    margin = 1.6448536 * np.array(se) / (psi * (1 - psi))
    assert_allclose(table.loc[2, "lower"], expit(logit(psi) - margin), rtol=1e-5)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).movement(level=0.9), table)


@pytest.mark.parametrize(
    ("formula", "k"),
    [
        ("~ 1", 1),
        ("~ site:to", 5),
        ("~ to * site", 5),
        ("~ sex + site:to", 6),
        ("~ site:to:sex", 10),
        ("~ site * to * sex", 10),
        ("~ site:to + time", 8),
    ],
)
def test_a_formula_has_no_empty_or_aliased_columns(formula, k):
    psi = [[0.7, 0.3, 0], *PSI[1:]]
    events = simulated(np.random.default_rng(2), 3000, 5, psi)[0]
    sex = np.where(np.arange(3000) % 2, "f", "m")
    histories = study_of(events, sites="ABC", covariates={"sex": sex})
    model = agecr.cjs(histories, movement=formula, impossible=[("A", "C")])
    assert model.k == len(model.params) == model.params.count() == k + 2


def test_with_all_rates_free_the_last_interval_is_confounded():
    psi = [[0.7, 0.3], [0.25, 0.75]]
    histories = study_of(simulated(np.random.default_rng(0), 5000, 5, psi)[0], sites="AB")
    model = agecr.cjs(histories, survival="site*time", capture="site*time", movement="site:to:time")
    # Each of the first three intervals has six parameters, and the last has four products.
    assert model.k == 3 * 6 + 4
    psi = model.movement()
    assert psi.loc[4, "psi"].isna().all() and psi.loc[4, "note"].str.startswith("Confounded").all()
    assert psi.loc[:3, "se"].notna().all()


@pytest.mark.parametrize("capture", ["time", "previous"])
def test_with_one_site_it_is_the_model_without_sites(events, capture):
    plain = agecr.cjs(study_of(1 * (events > 0)), capture=capture)
    one = study_of(1 * (events > 0), sites="A")
    model = agecr.cjs(one, survival="site", capture=capture, movement="~ site:to")
    assert (model.llf, model.k) == (plain.llf, plain.k)
    pd.testing.assert_frame_equal(model.abundance(), plain.abundance())


def test_with_equal_rates_the_sites_add_only_their_own_likelihood(events, study):
    model, plain = (
        agecr.cjs(study, capture="time", movement="site:to"),
        agecr.cjs(study, capture="time"),
    )
    assert_allclose(model.params[:5], plain.params, atol=1e-5)
    assert_allclose(model.bse[:5], plain.bse, rtol=1e-4)
    assert plain.llf == agecr.cjs(study_of(1 * (events > 0)), capture="time").llf


def test_no_movement_is_a_site_fixed_for_life():
    events = simulated(np.random.default_rng(0), 400, 5, np.eye(2), phi=[0.6, 0.8])[0]
    model = agecr.cjs(study_of(events, sites="AB"), survival="site", movement=0)
    site = np.array(["", "A", "B"])[events.max(axis=1)]
    fixed = agecr.cjs(study_of(1 * (events > 0), covariates={"site": site}), survival="site")
    assert model.llf == pytest.approx(fixed.llf)
    assert_allclose(model.survival()[["phi", "se"]], fixed.survival()[["phi", "se"]], rtol=1e-4)
    assert model.movement().loc[1, "psi"].tolist() == [1, 0, 0, 1]
    free = agecr.cjs(study_of(events, sites="AB"), survival="site", movement="site:to").movement()
    assert free.loc[1, "psi"].tolist() == [1, 0, 0, 1]
    assert free["se"].isna().all() and free["note"].str.startswith("On the boundary").all()


def test_all_forms_of_pairs_agree(study):
    square = pd.DataFrame(DISTANCE, list("ABC"), list("ABC"))
    listed = pd.DataFrame({"site": list("ACB"), "to": list("BAC"), "distance": [1, 3, 2]})
    forms = [square.iloc[::-1], square.where(np.triu(DISTANCE) > 0), DISTANCE.tolist()]
    expected = agecr.cjs(study, movement="distance", pairs=listed).params
    for form in forms:
        assert_allclose(
            agecr.cjs(study, movement="distance", pairs={"distance": form}).params, expected
        )

    # A pair that is given both ways keeps both values, and text is a factor.
    listed = pd.DataFrame({"site": list("ABAB"), "to": list("BACC"), "slope": list("udff")})
    psi = agecr.cjs(study, movement="slope", pairs=listed).movement().loc[1, "psi"]
    odds = psi.unstack().to_numpy() / np.diag(psi.unstack())[:, None]
    assert_allclose(odds[[0, 1, 2], [2, 2, 1]], odds[2, 0])
    assert abs(odds[0, 1] - odds[1, 0]) > 1e-3


def test_random_moves_lie_between_one_rate_and_free_rates(study):
    one, random, free = (
        agecr.cjs(study, movement=each) for each in ("1", "random(site:to)", "site:to")
    )
    assert random.k == one.k + 1 and one.llf < random.llf < free.llf
    assert len(random.random_effects()) == 6
    wide = agecr.cjs(study, movement="random(site:to, sd=100)")
    assert_allclose(wide.movement()[["psi", "se"]], free.movement()[["psi", "se"]], atol=1e-4)


def test_intervals_cover_the_truth_with_unknown_sites():
    rng, covered = np.random.default_rng(0), []
    truth = np.concatenate([[0.7, 0.8, 0.75], PSI.ravel()])
    for _ in range(60):
        events = simulated(rng, 1500, 5, PSI, phi=truth[:3], p=[0.4, 0.5, 0.6])[0]
        events[(events > 0) & (rng.random(events.shape) < 0.15)] = SITE_UNKNOWN
        model = agecr.cjs(
            study_of(events, sites="ABC"), survival="site", capture="site", movement="site:to"
        )
        table = pd.concat([model.survival().loc[1], model.movement().loc[1]])
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize(("n", "n_sites"), [(100, 3), (150, 5)])
def test_sparse_data_reach_the_highest_of_many_peaks(n, n_sites):
    rng, missed = np.random.default_rng(0), 0
    for _ in range(8):
        events = simulated(rng, n, 5, softmax(1.5 * np.eye(n_sites), axis=1), p=0.3)[0]
        histories = study_of(events, sites=range(n_sites))
        model = agecr.cjs(histories, survival="site", capture="site", movement="site:to")
        surface = model._optimum.surface
        starts = np.array([surface.start + scattered(surface, rng, 4) for _ in range(20)])
        missed += climb(surface, starts, LEVEL)[1].max() > model.llf + 0.01
    assert missed == 0


def test_too_many_moves_are_doubted(study):
    sparse = study_of(simulated(np.random.default_rng(0), 50, 5, PSI, p=0.3)[0], sites="ABC")
    with pytest.warns(agecr.AgecrWarning, match=r"data can bear.*random\(site:to\).*distance"):
        agecr.cjs(sparse, movement="site:to")
    with held_warnings() as doubts:
        agecr.cjs(sparse, movement="1")
        agecr.cjs(study, movement="site:to")
    assert doubts == []


def test_without_movement_the_sites_are_ignored_aloud(study):
    with pytest.warns(agecr.AgecrWarning, match="sites are ignored"):
        model = agecr.cjs(study)
    with pytest.raises(agecr.ModelError, match="no movement"):
        model.movement()


def test_there_is_no_abundance(study):
    model = agecr.cjs(study, movement="1")
    with pytest.raises(agecr.ModelError, match="open_population"):
        model.abundance()
    assert "Arnason-Schwarz" in str(model.summary())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"movement": None, "survival": "site"}, "needs a model of movement.*movement="),
        ({"movement": None, "impossible": [("A", "B")]}, "Give movement= too"),
        ({"survival": "to"}, "goes in the movement= formula"),
        ({"movement": "previous"}, "cannot depend on 'previous'"),
        ({"movement": 0.2}, "value of 0"),
        ({"movement": 0}, "animals moved from A to B"),
        ({"movement": "distance"}, "no variable 'distance'"),
        ({"impossible": ("A", "B")}, r"list of \(site, to\) pairs"),
        ({"impossible": [("A", "D")]}, "'D', which is not a site"),
        ({"impossible": [("A", "A")]}, "cannot rule out staying"),
        ({"impossible": [("A", "C")]}, "was at A on .* and at C on .* no way between"),
        ({"pairs": DISTANCE}, "pairs= takes a table"),
        ({"pairs": {"time": DISTANCE}}, "named 'time'"),
        ({"pairs": {"d": DISTANCE[:2]}}, "each of the 3 sites"),
        ({"pairs": {"d": pd.DataFrame(DISTANCE)}}, "Label the pairs"),
        ({"pairs": {"site": ["A", "A"], "to": ["B", "B"], "d": [1, 2]}}, "two values"),
        ({"pairs": {"site": ["A"], "to": ["B"], "d": [1]}, "movement": "d"}, "no 'd' for A to C"),
    ],
)
def test_bad_models_are_refused(study, keywords, message):
    with pytest.raises(agecr.ModelError, match=message):
        agecr.cjs(study, **{"movement": "1"} | keywords)


def test_bad_data_are_refused(events, bears):
    unvisited = np.ones((3, 5), bool)
    unvisited[1, 2] = False
    for histories, message in [
        (bears, "sites="),
        (study_of(events, sites=range(101)), "limit for movement= is 100"),
        (study_of(events, sites="ABC", visited=unvisited), "site B was not visited"),
        (study_of(np.array([[1, SITE_UNKNOWN], [2, 0]]), sites="AB"), "twice at a known site"),
    ]:
        with pytest.raises(agecr.ModelError, match=message):
            agecr.cjs(histories, movement="1")


def test_models_are_ranked_and_tested_only_on_the_same_data(events, study):
    grid = {"capture": ["1", "site"], "movement": ["1", "d", "site:to"], "pairs": {"d": DISTANCE}}
    ranking = agecr.compare(grid, study)
    assert sorted(ranking.table["k"]) == [3, 4, 5, 6, 8, 10]
    assert "open_population" in str(ranking.summary())
    small, large = (ranking.models[f"capture ~ site, movement ~ {x}"] for x in ("d", "site:to"))
    assert agecr.likelihood_ratio_test(small, large)["df"] == 4
    by_sex = agecr.cjs(study, capture="site + previous", movement="site:to + sex")
    assert agecr.likelihood_ratio_test(small, by_sex)["df"] == 6
    with pytest.raises(agecr.ModelError, match="not nested"):
        agecr.likelihood_ratio_test(small, agecr.cjs(study, capture="time", movement="site:to"))

    dredged = agecr.dredge({"capture": "~ site + sex", "movement": "~ site:to"}, study)
    assert len(dredged.table) == 8
    assert dredged.models["capture ~ site, movement ~ site:to"].llf == large.llf

    other = events.copy()
    other[0] = np.where(other[0] > 0, other[0] % 3 + 1, 0)
    for rival in agecr.cjs(study), agecr.cjs(study_of(other, sites="ABC"), movement="1"):
        with pytest.raises(agecr.ModelError, match="cannot be compared"):
            agecr.compare([small, rival])


def test_a_list_of_impossible_moves_is_one_value_in_a_grid():
    psi, ruled_out = [[0.7, 0.3, 0], PSI[1], [0, 0.3, 0.7]], [("A", "C"), ("C", "A")]
    histories = study_of(simulated(np.random.default_rng(0), 600, 5, psi)[0], sites="ABC")
    table = agecr.compare({"movement": ["1", "site:to"], "impossible": ruled_out}, histories).table
    assert sorted(table["k"]) == [3, 6]
    table = agecr.compare({"movement": "1", "impossible": [None, ruled_out]}, histories).table
    assert table["model"][0] == "movement ~ 1, no moves from A to C, C to A"


def test_the_plot_shows_the_matrix_or_its_mean(study):
    for formula, label in ("site:to", "Probability"), ("site:to + time", "Mean probability"):
        model, figure = agecr.cjs(study, movement=formula), Figure()
        ax = model.plot_movement(ax=figure.subplots())
        mean = model.movement().groupby(["site", "to"])["psi"].mean().unstack()
        assert_allclose(ax.images[0].get_array(), mean)
        assert figure.axes[1].get_ylabel().startswith(label)
