"""Which devices to try next on a placement."""

from collections import defaultdict
from itertools import combinations

import numpy as np
from numpy.random import Generator

from facts_opt.model.arrays import Floats
from facts_opt.placement.costing import Costing
from facts_opt.placement.space import Placement, canonical
from facts_opt.solvers.prices import Pricer

BATCH = 4
K = {"cuts": 1, "learn": 0.5, "types": 0, "typeratio": 0, "credit": 0}


class Forecast:
    def __init__(self, costing: Costing, rng: Generator) -> None:
        self.costing, self.space = costing, costing.space
        rows = self.space.rows
        self.index = {row: k for k, row in enumerate(rows)}
        self.pricer = Pricer(costing.study.grid, self.space.devices(rows))
        self.rent = np.array([self.space.device_cost((row,)) for row in rows])
        self.kind, self.location, _ = np.reshape(rows, (-1, 3)).T
        self.lots = rng.permutation(len(rows))
        self.kept = np.full(len(rows), np.nan)
        self.children = defaultdict(list)
        self._savings = {}

    def add(self, placement):
        for k, row in enumerate(placement):
            self.children[placement[:k] + placement[k + 1 :]].append(row)

    def savings(self, placement) -> Floats:
        if placement not in self._savings:
            costing, devices = self.costing, self.space.devices(placement)
            solutions = costing.solutions(placement)
            feasible = costing.evaluations[placement].fuel_cost is not None
            total = np.zeros(len(self.rent))
            for level, dispatcher, solution in zip(
                costing.study.levels, costing.dispatchers, solutions, strict=True
            ):
                if feasible or solution.cost is None:
                    total += level.weight * self.pricer.savings(dispatcher.bare, devices, solution.iterate)
            self._savings[placement] = total
        return self._savings[placement]

    def shortlist(self, base, target):
        evaluations = self.costing.evaluations
        here = evaluations[base]
        hoped = self.savings(base)
        open_ = np.ones(len(hoped), dtype=bool)
        for row in base:
            open_ &= (self.kind != row.type) | (
                (self.location != row.location) & (not self.space.study.one_of_each)
            )
        open_[[self.index[row] for row in self.children[base]]] = False
        kept = self.kept.copy()
        for kind in self.space.types:
            own = self.kind == kind
            known = kept[own & ~np.isnan(kept)]
            kept[own & np.isnan(kept)] = (known.mean() if len(known) else 1) ** K["typeratio"]
        if here.fuel_cost is None:
            merit = hoped
        else:
            bound = hoped
            for row in self.children[base] if K["cuts"] else ():
                child = canonical((*base, row))
                if (fuel := evaluations[child].fuel_cost) is not None:
                    more = self.savings(child)
                    bound = np.minimum(
                        bound, max(0, here.fuel_cost - fuel - K["credit"] * more[self.index[row]]) + more
                    )
            open_ &= here.score - bound + self.rent < target
            merit = np.minimum(bound, hoped * kept ** K["learn"]) - self.rent
        order = [k for k in np.lexsort((self.lots, -merit)) if open_[k]]
        picks = []
        if K["types"]:
            first = {}
            for k in order:
                first.setdefault(self.kind[k], k)
            picks = list(first.values())
        picks = list(dict.fromkeys(picks + order[:BATCH]))[:BATCH]
        return [(int(k), float(hoped[k])) for k in picks]

    def learn(self, base, picks):
        evaluations = self.costing.evaluations
        for k, hoped in picks:
            before, after = (
                evaluations[base].fuel_cost,
                evaluations[canonical((*base, self.space.rows[k]))].fuel_cost,
            )
            if before is not None and after is not None and hoped > 0:
                self.kept[k] = np.clip((before - after) / hoped, 0.01, 1)
