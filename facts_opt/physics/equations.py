"""A grid as one vector function of flat arrays, with its sparse first and second derivatives.

Each row is a sum of branch flows and of terms coefficient·x[column]^power. Row 0 is left for an objective.
"""

from typing import NamedTuple

import numpy as np

from facts_opt.compiled import compiled
from facts_opt.model.arrays import Bools, Complexes, Floats, Ints
from facts_opt.physics.branch import (
    LIMIT_SCALE,
    S_BUS,
    S_FROM,
    S_TO,
    VALUE,
    branch_curvature,
    branch_flows,
    dot,
)

ROW, COLUMN, POWER = range(3)
P_FROM, Q_FROM, P_TO, Q_TO, LIMIT_FROM, LIMIT_TO = range(6)


class Equations(NamedTuple):
    terms: Ints  # a row each of ROW, COLUMN, POWER
    coefficients: Floats
    lines: Floats  # each branch's constants
    line_columns: Ints  # where its 8 variables are
    line_rows: Ints  # where its flows go: the four balances, then LIMIT_SCALE·|S|²/2 at each end
    line_width: Ints  # 0 for a branch that is off


class Sparse(NamedTuple):
    """A compressed-row matrix, and the slot of `data` that each derivative adds to. The last is a bin."""

    starts: Ints
    columns: Ints
    data: Floats
    term_slots: Ints
    line_slots: Ints


def new_jets(equations: Equations) -> Complexes:
    """Room for what `evaluate` works out for each branch and `curvature` uses again."""
    return np.zeros((len(equations.lines), 8, 9), dtype=np.complex128)


def positions(keep: Bools) -> Ints:
    """The position of each kept entry among those kept, and -1 for the others."""
    return np.where(keep, np.cumsum(keep) - 1, -1)


def jacobian_pattern(equations: Equations, rows: Ints, columns: Ints) -> Sparse:
    """`rows` and `columns` give the place of each equation and variable in the matrix, or -1 for none."""
    terms = equations.terms
    return _compress(
        (rows[terms[:, ROW]], rows[equations.line_rows]),
        (columns[terms[:, COLUMN]], _line_places(equations, columns)),
        rows.max() + 1,
        len(columns),
    )


def hessian_pattern(equations: Equations, columns: Ints) -> Sparse:
    """The whole symmetric matrix."""
    terms = equations.terms
    places = np.where(terms[:, POWER] > 1, columns[terms[:, COLUMN]], -1), _line_places(equations, columns)
    return _compress(places, places, columns.max() + 1, len(columns))


def _line_places(equations: Equations, columns: Ints) -> Ints:
    return np.where(np.arange(8) < equations.line_width[:, None], columns[equations.line_columns], -1)


def _compress(rows: tuple[Ints, Ints], columns: tuple[Ints, Ints], height: int, width: int) -> Sparse:
    """Each pair holds a place for every term, and several for every branch, which fills their product."""
    beyond = height * width
    term_rows, line_rows = (np.where(part < 0, beyond, part * width) for part in rows)
    term_columns, line_columns = (np.where(part < 0, beyond, part) for part in columns)
    line_keys = line_rows[:, :, None] + line_columns[:, None, :]
    keys = np.concatenate([term_rows + term_columns, line_keys.ravel()])
    kept = keys < beyond
    entries, inverse = np.unique(keys[kept], return_inverse=True)
    slots = np.full(len(keys), len(entries))
    slots[kept] = inverse
    starts = np.searchsorted(entries, np.arange(height + 1) * width)
    term_slots, line_slots = slots[: len(term_rows)], slots[len(term_rows) :].reshape(line_keys.shape)
    return Sparse(starts, entries % width, np.zeros(len(entries) + 1), term_slots, line_slots)


@compiled
def _power(base: float, exponent: int) -> float:
    product = 1.0
    for _ in range(exponent):
        product *= base
    return product


@compiled
def evaluate(equations: Equations, x: Floats, jets: Complexes, values: Floats, jacobian: Sparse) -> None:
    """Every row's value at x, and the Jacobian."""
    data, terms = jacobian.data, equations.terms
    values[:] = 0.0
    data[:] = 0.0
    for k in range(len(terms)):
        base, power = x[terms[k, COLUMN]], terms[k, POWER]
        lowered = equations.coefficients[k] * _power(base, power - 1)
        values[terms[k, ROW]] += lowered * base if power else lowered
        data[jacobian.term_slots[k]] += power * lowered

    for k in range(len(equations.lines)):
        width, rows, slots, jet = (
            equations.line_width[k],
            equations.line_rows[k],
            jacobian.line_slots[k],
            jets[k],
        )
        if not width:
            continue
        branch_flows(equations.lines[k], x, equations.line_columns[k], width, jet)
        scale = equations.lines[k, LIMIT_SCALE]
        s_from, s_to = jet[S_FROM, VALUE], jet[S_TO, VALUE]
        values[rows[P_FROM]] += jet[S_BUS, VALUE].real
        values[rows[Q_FROM]] += jet[S_BUS, VALUE].imag
        values[rows[P_TO]] += s_to.real
        values[rows[Q_TO]] += s_to.imag
        values[rows[LIMIT_FROM]] += 0.5 * scale * dot(s_from, s_from)
        values[rows[LIMIT_TO]] += 0.5 * scale * dot(s_to, s_to)
        for a in range(width):
            data[slots[P_FROM, a]] += jet[S_BUS, a].real
            data[slots[Q_FROM, a]] += jet[S_BUS, a].imag
            data[slots[P_TO, a]] += jet[S_TO, a].real
            data[slots[Q_TO, a]] += jet[S_TO, a].imag
            data[slots[LIMIT_FROM, a]] += scale * dot(s_from, jet[S_FROM, a])
            data[slots[LIMIT_TO, a]] += scale * dot(s_to, jet[S_TO, a])


@compiled
def curvature(
    equations: Equations, x: Floats, jets: Complexes, weights: Floats, block: Floats, hessian: Sparse
) -> None:
    """The Hessian of the rows' weighted sum at the x last evaluated. `block` is 8×8 scratch."""
    data, terms = hessian.data, equations.terms
    data[:] = 0.0
    for k in range(len(terms)):
        power = terms[k, POWER]
        if power > 1:
            bend = power * (power - 1) * equations.coefficients[k] * _power(x[terms[k, COLUMN]], power - 2)
            data[hessian.term_slots[k]] += weights[terms[k, ROW]] * bend

    for k in range(len(equations.lines)):
        width, rows, slots, jet = (
            equations.line_width[k],
            equations.line_rows[k],
            hessian.line_slots[k],
            jets[k],
        )
        if not width:
            continue
        at_from = weights[rows[LIMIT_FROM]] * equations.lines[k, LIMIT_SCALE]
        at_to = weights[rows[LIMIT_TO]] * equations.lines[k, LIMIT_SCALE]
        w_bus = complex(weights[rows[P_FROM]], weights[rows[Q_FROM]])
        w_to = complex(weights[rows[P_TO]], weights[rows[Q_TO]]) + at_to * jet[S_TO, VALUE]
        branch_curvature(equations.lines[k], jet, width, at_from * jet[S_FROM, VALUE], w_to, w_bus, block)
        for a in range(width):
            for b in range(a + 1):
                entry = block[a, b]
                if at_from or at_to:
                    entry += at_from * dot(jet[S_FROM, a], jet[S_FROM, b]) + at_to * dot(
                        jet[S_TO, a], jet[S_TO, b]
                    )
                data[slots[a, b]] += entry
                if a != b:
                    data[slots[b, a]] += entry
