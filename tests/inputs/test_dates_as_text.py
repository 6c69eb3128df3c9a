"""Dates that are held as text never become levels unasked, and other labels do."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_voronoi as pmv
from pymc_voronoi.inputs import Domain

DAYS = pd.date_range("2021-03-04 14:30", periods=4, freq="9D", tz="UTC")
FORMATS = """
    %d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%d-%m-%y|%m/%d/%y|%y/%m/%d|%Y/%m/%d|%Y.%m.%d|%d %m %Y|%Y_%m_%d
    %d-%b-%Y|%d-%b-%y|%d%b%Y|%d%b%y:%H:%M:%S|%B %d, %Y|%b. %d %Y|%d %B %Y|%Y-%b-%d|%A, %d %B %Y
    %d/%m/%Y %H:%M|%m/%d/%Y %I:%M:%S %p|%d.%m.%Y, %H.%M|%H:%M %d/%m/%Y|%B %d, %Y at %I %p
    %a %b %d %H:%M:%S %Y|%a, %d %b %Y %H:%M:%S %z|%Y%m%dT%H%M%SZ|%b %Y|%b-%y|%m/%Y|%Y-%m
"""
WRITTEN = [
    *(
        list(DAYS.strftime(form))
        for line in FORMATS.split("\n")
        for form in line.strip().split("|")
        if form
    ),
    ["4.3.21", "13.3.21"],
    ["4. 3. 2021", "13. 3. 2021"],
    ["2021-3-4", "2021-3-13"],
    ["March 4th, 2021", "1st of April 2021"],
    ["4. März 2021", "5. Okt. 2021"],
    ["4 de marzo de 2021", "1er février 2021"],
    ["2021年3月4日", "2021年3月13日"],
    [" 04/03/2021", "13/03/2021\xa0", "unknown"],
    [b"04/03/2021", b"13/03/2021"],
]
LABELS = [
    ["May", "June", "March"],
    ["1-2", "3-4", "10-12"],
    ["1/2", "1/4", "3/4"],
    ["1-2-3", "3-2-1"],
    ["10-10-10", "20-20-20", "10-20-30", "15-15-15"],
    ["2011-12", "2012-13", "2013-14"],
    ["v1.2.10", "v1.3.11"],
    ["Oct4", "Sept2", "MARCH1"],
    ["Mark 2021", "Decay 2020"],
    ["lot 04/03/2021", "lot 13/03/2021"],
    ["04/03/2021", "control", "treated"],
]


def build(X, observed=None, **options):
    with pm.Model():
        y = np.sin(np.arange(12.0)) if observed is None else observed
        pmv.VoronoiGP("y", X, observed=y, **options)


@pytest.mark.parametrize("dates", WRITTEN, ids=lambda dates: ascii(dates[0]))
def test_dates_in_any_order_are_refused(dates):
    with pytest.raises(ValueError, match="Column 'day' of X holds dates as text.*pd.to_datetime"):
        build({"day": np.resize(dates, 12)})


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: labels[0])
def test_other_labels_are_levels(labels):
    build({"day": np.resize(labels, 12)})


def test_dates_are_refused_as_class_labels_and_as_new_points():
    dates = np.resize(WRITTEN[0], 12)
    with pytest.raises(ValueError, match="observed holds dates as text.*pd.to_datetime"):
        build(np.arange(12.0), dates)
    with pytest.raises(ValueError, match="'day' of X_new must hold dates.*pd.to_datetime"):
        Domain.from_bounds({"day": ("2021-01-01", "2022-01-01")}).read({"day": dates})


@pytest.mark.filterwarnings("error::UserWarning")
def test_dates_are_levels_on_request():
    X = {"day": pd.Categorical(WRITTEN[0] * 3)}
    build(X, bounds={"day": pmv.Levels(WRITTEN[0])})
    with pytest.warns(UserWarning, match="'day' of X has dates as its categories.*pd.to_datetime"):
        build(X)
