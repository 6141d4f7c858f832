"""The default search against enumeration, proven optima and other searches' results."""

from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from published import DATA, expected, pglib
from pytest import approx

from facts_opt.commands.inputs import read_study
from facts_opt.model.study import Level, Offer, Study
from facts_opt.paper.study import six_bus_grid
from facts_opt.placement import auto
from facts_opt.placement.auto_forecast import BATCH, Forecast
from facts_opt.placement.costing import Costing, OutOfBudget
from facts_opt.placement.space import SVC, TCSC, Row

ROWS = [row for row in expected("placement") if "1354" not in row["network"]]  # that one is benchmarked
SIZES = (
    Offer("tcsc", 0.5, 0.03, locations=(2, 3, 6)),
    Offer("tcsc", 1, 0.1, locations=(2, 3)),
    Offer("tcps", 1, 0.2, locations=(2, 5)),
    Offer("svc", 0.2, 2, locations=(4, 5)),
    Offer("svc", 1, 8, locations=(4,)),
)
SMALL = Study("small", six_bus_grid(), (Level("day", 5, 0.9), Level("evening", 2)), SIZES, 3)


def searched(study, seed=0, enough=-np.inf):
    """To save time it ends once a total is low `enough`: the rest of the search could only lower it."""
    costing = Costing(study)

    def watch():
        if costing.best and costing.best.score <= enough:
            raise OutOfBudget

    costing.on_progress = watch
    with suppress(OutOfBudget):
        auto.improve(costing, np.random.default_rng(seed))
    return costing


def forecast_on(study):
    costing = Costing(study)
    costing(())
    return costing, Forecast(costing, np.random.default_rng(0))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['study']} {row['network']}")
def test_it_matches_or_beats_greedy_search_and_enumeration(row):
    network = pglib(row["network"]) if row["network"] else None
    study, due = read_study(DATA / "studies" / row["study"], network), float(row["total_cost"]) * (1 + 1e-6)
    assert searched(study, enough=due).best.total_cost <= due


def test_on_118_buses_it_needs_a_tenth_of_the_2698_opfs_of_greedy_search():
    assert searched(read_study(DATA / "studies/one_level.toml", pglib("case118_ieee"))).opf_count < 2698 / 10


@pytest.mark.parametrize(("case", "optimum"), [(4, 3140.39), (6, 7700.91), (7, 7683.80)])
def test_it_finds_the_papers_proven_optima(case, optimum):
    """scripts/benchmark_search.py tries ten seeds."""
    found = searched(read_study(f"paper-case{case}"), seed=case, enough=optimum + 0.01)
    assert found.best.total_cost == approx(optimum, abs=0.01)


@pytest.mark.parametrize(
    "changes",
    [{}, {"max_devices": 1}, {"min_devices": 3}, {"one_of_each": True}, {"max_devices": 4}],
    ids=str,
)
def test_it_finds_the_optimum_of_enumeration(changes):
    found = searched(replace(SMALL, **changes))
    space, everything = found.space, Costing(found.study)
    sets = (rows for count in range(space.max_devices + 1) for rows in combinations(space.rows, count))
    everything.many(list(filter(space.is_legal, sets)))
    assert found.best.score == approx(everything.best.score, rel=1e-7)
    assert all(
        len({row[:2] for row in placement}) == len(placement) <= space.max_devices
        for placement in found.evaluations
    )


def test_with_no_effort_to_spare_no_device_of_the_answer_can_be_dropped(monkeypatch):
    monkeypatch.setattr(auto, "effort", lambda buses: 4)
    costing = searched(SMALL)
    best = costing.best
    assert 16 <= len(costing.evaluations) < 30
    for rest in combinations(best.placement, len(best.placement) - 1):
        assert costing.evaluations[rest].score > best.score


def test_with_no_effort_at_all_it_still_reaches_a_legal_placement(monkeypatch):
    monkeypatch.setattr(auto, "effort", lambda buses: 0)
    assert len(searched(replace(SMALL, min_devices=3)).best.placement) == 3


def test_an_empty_catalogue_leaves_the_grid_as_it_is():
    assert list(searched(replace(SMALL, catalogue=())).evaluations) == [()]


def test_the_forecast_weighs_each_level():
    days = [forecast_on(replace(SMALL, levels=(replace(level, weight=1),)))[1] for level in SMALL.levels]
    assert forecast_on(SMALL)[1].savings(()) == approx(5 * days[0].savings(()) + 2 * days[1].savings(()))


def test_the_shortlists_offer_each_legal_addition_once():
    (costing, forecast), offered = forecast_on(SMALL), []
    base = (Row(TCSC, 2, 1),)
    costing(base)
    while rows := forecast.shortlist(base, np.inf):
        assert len(rows) <= BATCH
        offered += rows
        for row in rows:
            costing(placement := tuple(sorted((*base, row))))
            forecast.add(placement)
    assert sorted(offered) == [row for row in costing.space.rows if row[:2] != (TCSC, 2)]


def test_what_cannot_pay_is_not_offered():
    offers = (Offer("svc", 500, 5, locations=(4,)), Offer("svc", 1, 5, locations=(4,)))
    costing, forecast = forecast_on(replace(SMALL, catalogue=offers))
    assert forecast.shortlist((), np.inf) == [Row(SVC, 4, 2), Row(SVC, 4, 1)]
    assert forecast.shortlist((), costing(())) == [Row(SVC, 4, 2)]


def test_a_relieved_congestion_is_not_promised_twice():
    """Line 5 costs 17.6 $/h. The slopes promise far more, until one device shows what there is to gain."""
    offers = (Offer("svc", 0, 30, locations=(4,)), Offer("upfc", 0, 0.1, locations=(2, 5)))
    costing, forecast = forecast_on(replace(SMALL, levels=(Level("base"),), catalogue=offers))
    assert len(forecast.shortlist((), costing(()) - 60)) == 3
    costing((Row(SVC, 4, 1),))
    forecast.add((Row(SVC, 4, 1),))
    assert forecast.shortlist((), costing(()) - 60) == []
    assert len(forecast.shortlist((), costing(()) - 10)) == 2
