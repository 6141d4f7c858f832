"""The OPF of a large grid, by IPOPT's sparse interior-point method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from facts_opt.model.arrays import Bools, Floats
from facts_opt.physics.equations import evaluate, jacobian_pattern, new_jets
from facts_opt.physics.layout import OBJECTIVE
from facts_opt.solvers import nlp
from facts_opt.solvers.elastic import elastic
from facts_opt.solvers.problem import Iterate, Outcome, Problem, warm_start

FEASIBILITY = 1e-7  # pu, a tenth of the checker's tolerance
CLEARLY_INFEASIBLE = 1e-5  # pu
NEAR = 0.6  # a flow's row is watched from this share of its bound on, which is 77% of the rating
NEAR_ANGLE = 0.15  # rad
SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
COLD: dict[str, Any] = {
    "tol": 1e-7,
    "constr_viol_tol": FEASIBILITY,
    "acceptable_tol": 1e-5,
    "acceptable_iter": 5,
    "acceptable_constr_viol_tol": FEASIBILITY,
    "max_iter": 300,
    "bound_relax_factor": 0.0,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
}
WARM = COLD | {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
    "max_iter": 150,
}


def minimise(problem: Problem, start: Iterate, warm: bool) -> Outcome:
    """`warm` says that `start` solves a neighbouring problem, multipliers included."""
    solved, end = _with_few_rows(problem, start, warm)
    if solved:
        return Outcome("ok", end)
    least = least_violation(problem, start)
    if least.status == "ok":  # the limits can be met after all
        solved, end = _run(problem, _bounded(problem), least.iterate, COLD)
        return Outcome("ok" if solved else "not_converged", end)
    return least


def least_violation(problem: Problem, start: Iterate) -> Outcome:
    """The elastic OPF. It is `ok` if no limit need give, and its multipliers price the violation."""
    loose = elastic(problem)
    solved, (x, y, z) = _run(loose, _bounded(loose), warm_start(loose, start), COLD)
    columns, rows = len(problem.lower), len(problem.row_lower)
    end = Iterate(x[:columns], y[:rows], z[:columns])
    if not solved:
        return Outcome("not_converged", end)
    if x[columns:].max(initial=0.0) < CLEARLY_INFEASIBLE:
        return Outcome("ok", end)
    return Outcome("infeasible", end, float(_values(loose, x)[OBJECTIVE]))


def _with_few_rows(problem: Problem, start: Iterate, warm: bool) -> tuple[bool, Iterate]:
    """Leave out the limits that are far from binding, and solve again if the solution breaks one."""
    rows = _bounded(problem)
    if warm:
        rows &= _near(problem, _values(problem, start.x))
    while True:
        solved, end = _run(problem, rows, start, WARM if warm else COLD)
        values = _values(problem, end.x)
        broken = ~rows & (np.maximum(problem.row_lower - values, values - problem.row_upper) > FEASIBILITY)
        if not solved or not broken.any():
            return solved, end
        rows |= _near(problem, values)


def _run(problem: Problem, rows: Bools, start: Iterate, options: Mapping[str, Any]) -> tuple[bool, Iterate]:
    verdict, end = nlp.run(problem, rows, start, options)
    return verdict in SOLVED, end


def _bounded(problem: Problem) -> Bools:
    return np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)


def _near(problem: Problem, values: Floats) -> Bools:
    """The bounded rows, less the flows and angle differences that have much room."""
    at, near = problem.at, _bounded(problem)
    flows = np.append(at.limit_from, at.limit_to)
    near[flows] &= values[flows] > NEAR * problem.row_upper[flows]
    rows, columns, _ = problem.equations.terms.T
    angles = rows[np.isin(columns, at.angle)]
    near[angles] &= np.minimum(values - problem.row_lower, problem.row_upper - values)[angles] < NEAR_ANGLE
    return near


def _values(problem: Problem, x: Floats) -> Floats:
    equations, values = problem.equations, np.zeros(len(problem.row_lower))
    nothing = jacobian_pattern(equations, np.full(len(values), -1), np.full(len(x), -1))
    evaluate(equations, x, new_jets(equations), values, nothing)
    return values
