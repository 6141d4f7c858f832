"""The default search step by step, on tables of costs and of forecasts. Devices cost nothing."""

import math
from itertools import groupby

import numpy as np
import pytest
from landscapes import Tabulated, space_of
from pytest import approx

from facts_opt.model.study import Offer
from facts_opt.placement import auto
from facts_opt.placement.auto import Stage
from facts_opt.placement.auto_forecast import Forecast

SPACE = space_of(Offer("svc", 0, 1), Offer("tcsc", 0, 1), most=3)
A, B, C, D, E, F = SPACE.rows
WORTH = dict(zip(SPACE.rows, [32, 16, 8, 4, 2, 1], strict=True))


def additive(placement):
    return 100.0 - sum(map(WORTH.get, placement))


@pytest.fixture
def hoped(monkeypatch):
    """The forecast savings on any base, which a test may edit."""
    savings = np.array([*WORTH.values()], dtype=float)
    monkeypatch.setattr(Forecast, "savings", lambda forecast, placement: savings)
    return savings


@pytest.fixture
def asked(monkeypatch):
    """The log of the totals that shortlists were asked to beat."""
    log, shortlist = [], Forecast.shortlist
    monkeypatch.setattr(Forecast, "shortlist", lambda *call: log.append(call[-1]) or shortlist(*call))
    return log


def search_after(*placements, cost=additive, space=SPACE):
    search = auto._Search(Tabulated(space, cost), np.random.default_rng(0))
    search._evaluate(placements)
    return search


def forecast_after(*placements, cost=additive, seed=0):
    costing = Tabulated(SPACE, cost)
    forecast = Forecast(costing, np.random.default_rng(seed))
    for placement in [(), *placements]:
        costing(placement)
        forecast.add(placement)
    return forecast


def test_the_first_pass_trusts_the_forecast_and_the_second_does_not(hoped, monkeypatch):
    log, step = [], auto._Search.step
    monkeypatch.setattr(auto._Search, "step", lambda *call: log.append(call[-1]) or step(*call))
    auto.improve(Tabulated(SPACE, additive), np.random.default_rng(0))
    assert [trusting for trusting, _ in groupby(log)] == [True, False]


@pytest.mark.parametrize(
    ("beam", "trusting", "to_beat"),
    [(1, True, 100 - 24), (2, True, 100 - 6), (3, True, math.inf), (1, False, math.inf)],
)
def test_an_addition_must_promise_a_place_in_the_beam_of_its_size(hoped, asked, beam, trusting, to_beat):
    search_after((F,), (D, E), (B, C)).step((F,), Stage(beam, 1), trusting)
    assert asked == [to_beat]


def test_a_base_is_stepped_from_as_often_as_the_stage_allows_or_until_it_has_nothing_left(hoped):
    """Six additions make a batch of four, one of two, and an empty one."""
    search, counts = search_after(), []
    for _ in range(3):
        search.step((), Stage(1, 9), False)
        counts.append((search.steps[()], len(search.costing.evaluations)))
    assert counts == [(1, 5), (2, 7), (9, 7)]


def test_bases_come_in_order_of_urgency(hoped):
    """No triple is known yet. (A, B) is the best, and (B, C) brings no device that a better pair lacks."""
    search = search_after((E,), (F,), (A, B), (A, C), (B, C), (D, E))
    unreached, neighbours = [(A, B)], [(A,), (B,)]
    first, second = [(), (E,), (A, B), (A,), (B,)], [(F,), (A, C), (A,), (C,)]
    assert list(search._bases(2)) == unreached + neighbours + first + second
    assert list(search._bases(3))[-3:] == [(D, E), (D,), (E,)]


def test_it_looks_four_devices_beyond_the_best_within_what_the_study_allows(hoped):
    def largest(*placements, **rules):
        space = space_of(*SPACE.study.catalogue, **rules)
        return search_after(*placements, space=space).largest

    assert [largest(most=6), largest((A,), most=6), largest((A,), most=2), largest(most=6, least=5)] == [
        4,
        5,
        2,
        5,
    ]


def test_the_effort_is_not_spent_before_the_best_was_tried_without_each_device(hoped, monkeypatch):
    monkeypatch.setattr(auto, "effort", lambda buses: 1)
    assert not search_after((A, B), (A,), (C,), (D,)).spent()
    assert search_after((A, B), (A,), (B,)).spent()
    assert not search_after((A,), (B,)).spent()


def test_the_effort_is_greatest_on_small_grids_and_rises_again_on_large_ones():
    efforts = [auto.effort(buses) for buses in (2, 6, 30, 135, 300, 1354, 9241)]
    assert (
        efforts[0]
        == efforts[1]
        > efforts[2]
        > efforts[3]
        < efforts[4]
        < efforts[5]
        == efforts[6]
        < efforts[2]
    )


@pytest.mark.parametrize(
    ("forecast", "fuel_cost", "share"),
    [(0.5, 99.875, 0.25), (8, 50.0, 1), (8, 101.0, 0.01), (0, 50.0, 1), (8, None, 1)],
)
def test_a_row_is_remembered_for_the_share_of_its_forecast_that_it_saved(hoped, forecast, fuel_cost, share):
    hoped[1] = forecast
    learner = forecast_after((B,), cost={(): 100.0, (B,): fuel_cost}.get)
    learner.learn((), [B])
    assert learner.delivered == approx([1, share, 1, 1, 1, 1])


@pytest.mark.parametrize(
    ("share", "order"), [(0.26, [A, B, C, D]), (0.24, [B, A, C, D]), (0.01, [B, C, D, A])]
)
def test_a_row_that_fell_short_is_believed_by_the_root_of_that_share(hoped, share, order):
    forecast = forecast_after()
    forecast.delivered[0] = share
    assert forecast.shortlist((), math.inf) == order


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_forecasts_that_differ_only_in_their_last_digits_tie_at_any_scale(hoped, scale):
    def firsts(step):
        hoped[:] = scale * (1 - step * np.arange(6))
        return {forecast_after(seed=seed).shortlist((), math.inf)[0] for seed in range(8)}

    assert len(firsts(1e-9)) > 1
    assert firsts(1e-4) == {A}


def test_a_row_can_save_no_more_than_another_did_plus_its_own_forecast_beside_that_one(monkeypatch):
    savings = {(): np.full(6, 50.0), (A,): np.array([0, 5, 60, 0, 0, 0.0])}
    monkeypatch.setattr(Forecast, "savings", lambda forecast, placement: savings[placement])
    forecast = forecast_after((A,), cost={(): 100.0, (A,): 99.5}.get)
    assert [forecast.shortlist((), 100 - saved) for saved in (5.6, 5.4, 0.6)] == [[C], [C, B], [C, B]]
