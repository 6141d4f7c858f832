"""The `auto` method: a beam search over placements of every size, led by the OPFs' own multipliers.

A step takes a solved placement, the base, and solves the few additions to it that promise most. The bases are
the best placements of each size, and those with one device dropped, so steps add, drop, move and resize.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.random import Generator

from facts_opt.placement.auto_forecast import Forecast
from facts_opt.placement.costing import Costing
from facts_opt.placement.space import Placement, canonical

K = {"sched": [(1, 1), (1, 2), (2, 2), (2, 4), (4, 4), (8, 4), (16, 8), (32, 16), (64, 64)], "budget": 1}
LOOK_AHEAD = 4  # devices beyond the best placement's number


def improve(costing: Costing, rng: Generator) -> None:
    """Evaluate placements until the effort is spent. The answer is `costing.best`."""
    search = _Search(costing, rng)
    for trusting in (True, False):
        for beam, steps in K["sched"]:
            while base := search.next_base(beam, steps):
                if search.spent():
                    return
                search.step(base[0], beam, steps, trusting)
        search.steps.clear()


class _Search:
    def __init__(self, costing: Costing, rng: Generator) -> None:
        self.costing, self.forecast = costing, Forecast(costing, rng)
        self.steps: Counter[Placement] = Counter()
        self.ranked: dict[int, list] = defaultdict(list)
        self.count = 0
        buses = len(costing.study.grid.buses)
        self.effort = K["budget"] * max(4500 / buses, min(100, buses / 4), 35)
        self.effort = K.get("effort", self.effort)
        self.evaluate([()])

    def evaluate(self, placements):
        from bisect import insort

        self.costing.many(placements)
        for placement in placements:
            ranked, rank = self.ranked[len(placement)], self.costing.evaluations[placement].rank
            insort(ranked, rank)
            if K.get("niche", 1) and placement:
                seen, kept = set(), []
                for each in ranked:
                    if not seen.issuperset(each[-1]):
                        kept.append(each)
                        seen.update(each[-1])
                ranked[:] = kept
            self.forecast.add(placement)

    def largest(self) -> int:
        space, best = self.costing.space, self.costing.best
        return min(space.max_devices, max(space.min_devices, len(best.placement) + LOOK_AHEAD if best else 0))

    def spent(self) -> bool:
        return self.costing.best is not None and len(self.costing.evaluations) >= self.effort * max(
            self.largest(), 4
        )

    def bases(self, beam: int) -> Iterator[Placement]:
        largest = self.largest()
        for size in range(largest):
            if not self.ranked[size + 1]:
                yield from (rank[-1] for rank in self.ranked[size][:1])
        best = self.costing.best.placement if self.costing.best else ()
        if best:
            yield from combinations(best, len(best) - 1)
        for place in range(beam):
            for size in range(largest + 1):
                for *_, placement in self.ranked[size][place : place + 1]:
                    if size < largest:
                        yield placement
                    if size and (size >= len(best) or K.get("alldrop")):
                        yield from combinations(placement, size - 1)

    def next_base(self, beam, steps):
        return next(([base] for base in self.bases(beam) if self.steps[base] < steps), None)

    def step(self, base, beam, steps, trusting):
        if base not in self.costing.evaluations:
            self.evaluate([base])
        self.steps[base] += 1
        rivals = self.ranked[len(base) + 1]
        target = rivals[beam - 1][0] if trusting and len(rivals) >= beam else np.inf
        picks = self.forecast.shortlist(base, target)
        if not picks:
            self.steps[base] = steps
        rows = self.costing.space.rows
        self.evaluate([canonical((*base, rows[index])) for index, _ in picks])
        self.forecast.learn(base, picks)
