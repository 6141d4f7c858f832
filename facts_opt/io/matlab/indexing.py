"""Reading, writing and deleting the cells of a matrix by MATLAB's rules."""

from itertools import cycle

import numpy as np

from facts_opt.io.matlab.values import ALL, MAX_CELLS, Matrix, Unreadable, Value, check_size, numeric


def _positions(subscript: Value, length: int, limit: int) -> Matrix:
    """Positions from 0, along an axis of this length that may grow up to `limit`."""
    if subscript is ALL:
        return np.arange(length)
    numbers = numeric(subscript).T.ravel()
    if subscript.dtype == bool:
        numbers = np.flatnonzero(numbers) + 1
    wrong = numbers[(numbers < 1) | (numbers > limit) | (numbers != np.floor(numbers))]
    if len(wrong):
        raise Unreadable(f"the index {wrong[0]:g} is not a whole number from 1 to {limit:,}")
    return numbers.astype(np.int64) - 1


def _block(matrix: Matrix, subscripts: list[Value], grow: bool = False) -> tuple[Matrix, Matrix]:
    """Row and column positions that broadcast to the shape of the selection."""
    if len(subscripts) == 1:
        flat = _positions(subscripts[0], matrix.size, matrix.size)
        columns, rows = np.divmod(flat[:, None], max(len(matrix), 1))
        return rows, columns
    if len(subscripts) != 2:
        raise Unreadable("a matrix takes one or two subscripts")
    rows, columns = (
        _positions(subscript, length, MAX_CELLS if grow else length)
        for subscript, length in zip(subscripts, matrix.shape, strict=True)
    )
    check_size(len(rows), len(columns))
    return rows[:, None], columns[None]


def select(matrix: Value, subscripts: list[Value]) -> Matrix:
    numeric(matrix)
    block, first = matrix[_block(matrix, subscripts)], subscripts[0]
    if len(subscripts) == 2 or first is ALL:
        return block
    if 1 in matrix.shape and matrix.size > 1 and 1 in first.shape:  # a vector keeps its direction
        return block.T if len(matrix) == 1 else block
    if first.dtype == bool:
        return block.T if len(first) == 1 else block
    return block.reshape(first.shape, order="F")


def store(matrix: Value, subscripts: list[Value], value: Value) -> Matrix:
    """The matrix after `matrix(subscripts) = value`; the same array, unless it has to grow."""
    matrix, value = numeric(matrix), numeric(value)
    if matrix.shape == (0, 0):  # a colon then takes its length from the values
        subscripts = [
            np.ones((1, length), dtype=bool) if subscript is ALL else subscript
            for subscript, length in zip(subscripts, cycle(value.shape))
        ]
    rows, columns = _block(matrix, subscripts, grow=True)
    shape = len(rows), columns.shape[1]
    if value.size != 1:
        fits = len(subscripts) == 1 or value.shape == shape or (1 in shape and 1 in value.shape)
        if not fits or value.size != shape[0] * shape[1]:
            raise Unreadable(f"values of size {value.shape} do not fit cells of size {shape}")
        value = value.reshape(shape, order="F")
    height = max(len(matrix), rows.max(initial=-1) + 1)
    width = max(matrix.shape[1], columns.max(initial=-1) + 1)
    if (height, width) != matrix.shape:
        check_size(height, width)
        matrix = np.pad(matrix, ((0, height - len(matrix)), (0, width - matrix.shape[1])))
    matrix[rows, columns] = value
    return matrix


def delete(matrix: Value, subscripts: list[Value]) -> Matrix:
    """The matrix after `matrix(subscripts) = []`."""
    if len(subscripts) != 2 or not any(subscript is ALL for subscript in subscripts):
        raise Unreadable("only whole rows or whole columns can be deleted")
    axis = int(subscripts[1] is not ALL)
    return np.delete(matrix, _block(numeric(matrix), subscripts)[axis].ravel(), axis=axis)
