"""The estimators for scikit-learn."""

import pickle
import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import pymc_voronoi as pmv
import pymc_voronoi.sklearn
from pymc_voronoi.sklearn import VoronoiClassifier, VoronoiRegressor

RNG = np.random.default_rng(0)
X = pd.DataFrame({"depth": RNG.uniform(10, 20, 36), "speed": RNG.random(36)})
DEEP = (X["depth"] > 15).to_numpy()
Y = np.sin(3 * X["speed"]) + 10 * DEEP
NEW = pd.DataFrame({"depth": [12.0, 18.0], "speed": [0.5, 0.5]})
ESTIMATORS = [VoronoiRegressor(random_state=0), VoronoiClassifier(random_state=0)]


@pytest.mark.slow
@estimator_checks.parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
@pytest.mark.parametrize(
    "check",
    [
        "check_estimators_unfitted",
        "check_estimators_empty_data_messages",
        "check_no_attributes_set_in_init",
        "check_requires_y_none",
        "check_supervised_y_no_nan",
    ],
)
def test_the_estimator_checks_that_need_no_fit(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


def test_the_regressor_finds_a_jump_and_survives_a_pickle():
    # Rows pair by position, as everywhere in scikit-learn, whatever their labels.
    model = VoronoiRegressor(random_state=0).fit(X, Y.set_axis(X.index[::-1]))
    model = pickle.loads(pickle.dumps(model))
    mean, std = model.predict(NEW, return_std=True)
    found = pmv.predict(model.idata_, NEW)
    np.testing.assert_allclose(found["median"], np.sin(1.5) + np.array([0, 10]), atol=0.1)
    np.testing.assert_array_equal([mean, std], [found["mean"], found["sd"]])
    np.testing.assert_array_equal(model.predict(NEW), mean)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(NEW[["speed", "depth"]])


def test_the_classifier_gives_its_classes_in_order():
    model = VoronoiClassifier(random_state=0).fit(X, np.where(DEEP, "deep", "calm"))
    assert model.predict(NEW).tolist() == ["calm", "deep"]
    np.testing.assert_allclose(model.predict_proba(NEW), np.eye(2), atol=0.1)
    assert pmv.predict(model.idata_, NEW)["level"].values.tolist() == model.classes_.tolist()


@pytest.mark.parametrize(("estimator", "y"), [*zip(ESTIMATORS, [X["depth"] ** 2, DEEP])], ids=type)
def test_in_a_pipeline_under_cross_validation(estimator, y, two_chains):
    pipeline = make_pipeline(StandardScaler(), estimator)
    assert cross_val_score(pipeline, X, y, cv=KFold(2), error_score="raise").min() > 0.7


def test_levels_repeated_labels_and_several_outputs_by_name(two_chains):
    inputs = X.assign(depth=np.where(DEEP, "deep", "shallow")).set_axis([0, 1] * 18)
    outputs = pd.DataFrame({"drag": Y, "lift": -Y})
    model = VoronoiRegressor(
        bounds={"depth": pmv.Levels(["deep", "shallow", "dry"])},
        max_regions=1,
        keywords={"y_bounds": {"lift": (None, 0)}},
        random_state=0,
    ).fit(inputs, outputs)
    np.testing.assert_allclose(model.predict(inputs), outputs, atol=0.5)
    mean, std = model.predict(inputs.assign(depth="dry"), return_std=True)
    assert mean.shape == std.shape == (36, 2)
    assert (mean[:, 1] <= 0).all()
    assert pmv.n_regions_table(model.idata_).to_dict() == {1: 1.0}


@pytest.mark.parametrize(
    ("parameters", "y", "message"),
    [
        ({"keywords": {"draws": 5}}, Y, "Unknown keyword='draws'"),
        ({"keywords": {"cores": 2}}, Y, "keywords holds 'cores'"),
        ({"keywords": ["nugget"]}, Y, "keywords must be a mapping"),
        ({}, Y[:5], "X has 36 rows"),
        ({}, Y.where(DEEP), "y contains NaN"),
        ({}, pd.concat([Y, Y], axis=1), "unique column names|two columns of the same name"),
    ],
)
def test_bad_arguments_are_refused(parameters, y, message):
    with pytest.raises((TypeError, ValueError), match=message):
        VoronoiRegressor(**parameters).fit(X, y)


def test_the_extra_is_named_if_scikit_learn_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(ImportError, match=r"extra \[sklearn\]"):
        runpy.run_path(pymc_voronoi.sklearn.__file__)
