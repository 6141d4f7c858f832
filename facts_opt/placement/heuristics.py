"""The paper's placement methods, run on a study."""

from dataclasses import replace

import numpy as np

from facts_opt.placement.annealing import anneal
from facts_opt.placement.costing import Costing
from facts_opt.placement.genetic import evolve
from facts_opt.placement.sensitivity import sensitivity_placement
from facts_opt.placement.space import Matrix
from facts_opt.placement.tabu import tabu_search
from facts_opt.placement.trace import Parameters, Trace

SEARCHES = {"sa": anneal, "ga": evolve, "ts": tabu_search}


def starting_matrix(costing: Costing, rng: np.random.Generator) -> Matrix:
    """The sensitivity placement at the first level's dispatch, or its least infeasible one."""
    point = costing.dispatchers[0].bare.point(costing.solutions(())[0].iterate.x)
    return costing.space.matrix(sensitivity_placement(costing.space, costing.networks[0], point, rng))


def run_heuristic(costing: Costing, method: str, seed: int, parameters: Parameters | None = None) -> Trace:
    """`method` is "sensitivity" or one of SEARCHES. The temperature is scaled by the levels' mean weight."""
    rng, parameters = np.random.default_rng(seed), parameters or Parameters()
    start = starting_matrix(costing, rng)
    if method == "sensitivity":
        trace = Trace(costing.many)
        trace.evaluate(start)
        return trace
    weight = costing.study.total_weight / len(costing.study.levels)
    parameters = replace(parameters, temperature=parameters.temperature * weight)
    return SEARCHES[method](costing.space, start, costing.many, parameters, rng)
