"""Values and what can be done with them. Numbers are always two-dimensional arrays, as in MATLAB."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_CELLS = 20_000_000  # in one array
Matrix = NDArray[Any]
Value = Any  # a Matrix, a str, a dict (struct), CELLS or ALL
ALL = slice(None)  # a bare colon as a subscript
EMPTY = np.zeros((0, 0))
CELLS = object()  # any cell array: they hold names, and none is modelled


class Unreadable(Exception):
    """A statement that cannot be evaluated. The interpreter adds the place."""


def scalar(number: float) -> Matrix:
    return np.array([[number]], dtype=float)


def numeric(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise Unreadable("numbers are needed here, and not text, a struct or a cell array")
    return value.astype(float, copy=False)


def check_size(*shape: float) -> None:
    if not math.prod(max(length, 1) for length in shape) <= MAX_CELLS:
        raise Unreadable(f"the array would pass the limit of {MAX_CELLS:,} cells")


def is_true(value: Value) -> bool:
    return bool(numeric(value).size and value.all())


def _single(value: Value) -> float:
    if numeric(value).size != 1 or not np.isfinite(value).all():
        raise Unreadable("one finite number is needed here")
    return float(value.item())


def _real(result: Matrix, operand: Matrix) -> Matrix:
    if (np.isnan(result) & np.isfinite(operand)).any():
        raise Unreadable("the result is not a real number")
    return result


def _elementwise(function: Callable[..., Matrix], left: Value, right: Value) -> Matrix:
    left, right = numeric(left), numeric(right)
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise Unreadable(f"the sizes {left.shape} and {right.shape} do not agree")
    check_size(*np.broadcast_shapes(left.shape, right.shape))
    return function(left, right)


_OPERATORS: dict[str, Callable[..., Matrix]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide},
    **{"^": lambda base, power: _real(base**power, base), "==": np.equal, "~=": np.not_equal},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "!=": np.not_equal},
    **{"&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or},
}


def binary(operator: str, left: Value, right: Value) -> Matrix:
    left, right = numeric(left), numeric(right)
    if operator == "*" and left.size != 1 != right.size:
        if left.shape[1] != len(right):
            raise Unreadable(f"the sizes {left.shape} and {right.shape} do not agree; did you mean .* ?")
        check_size(*left.shape, right.shape[1])
        return left @ right
    if (operator in "/^" and right.size != 1) or (operator == "^" and left.size != 1):
        raise Unreadable(f"{operator} between matrices is not supported; did you mean .{operator} ?")
    return _elementwise(_OPERATORS[operator.lstrip(".")], left, right)


def unary(operator: str, value: Value) -> Value:
    if operator == "'":
        return value if value is CELLS else numeric(value).T
    return {"-": np.negative, "+": np.positive}.get(operator, np.logical_not)(numeric(value))


def span(*parts: Value) -> Matrix:
    """first:last or first:step:last."""
    first, *steps, last = map(_single, parts)
    step = steps[0] if steps else 1
    count = max((last - first) / step + 1 + 1e-10, 0) if step else 0
    check_size(count)
    return first + step * np.arange(int(count), dtype=float)[None]


def join(axis: int, parts: list[Value]) -> Value:
    """Concatenation. Text stays text: side by side a string, stacked a cell array."""
    if parts and all(isinstance(part, str) for part in parts):
        check_size(sum(map(len, parts)))
        return "".join(parts) if axis or len(parts) == 1 else CELLS
    if any(part is CELLS for part in parts):
        return CELLS
    parts = [part for part in parts if numeric(part).size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise Unreadable("the parts of this matrix differ in size")
    check_size(sum(part.size for part in parts))
    return np.concatenate(parts, axis=axis) if parts else EMPTY


def _filled(fill: float, *sizes: Value) -> Matrix:
    shape = [max(_single(scalar(n)), 0) for size in sizes for n in numeric(size).ravel()[:3]] or [1]
    if len(shape) > 2:
        raise Unreadable("arrays have at most two dimensions")
    check_size(shape[0], shape[-1])
    return np.full((int(shape[0]), int(shape[-1])), fill)


def _size(value: Value, axis: Value = None) -> Matrix:
    shape = np.array([numeric(value).shape], dtype=float)
    return shape if axis is None else scalar({1.0: shape[0, 0], 2.0: shape[0, 1]}.get(_single(axis), 1))


def _reduced(function: Callable[..., Matrix], value: Value) -> Matrix:
    return function(numeric(value), axis=int(len(value) == 1), keepdims=True)


def _extreme(function: np.ufunc, left: Value, right: Value = None) -> Matrix:
    if right is None:
        return _reduced(function.reduce, left) if numeric(left).size else EMPTY
    return _elementwise(function, left, right)


def _find(value: Value) -> Matrix:
    found = np.flatnonzero(numeric(value).T)[None] + 1.0
    return found if len(value) == 1 else found.T


def _repeated(value: Value, rows: Value, columns: Value) -> Matrix:
    counts = max(int(_single(rows)), 0), max(int(_single(columns)), 0)
    check_size(*numeric(value).shape, *counts)
    return np.tile(value, counts)


def _mapped(function: Callable[[Matrix], Matrix], value: Value) -> Matrix:
    return _real(function(numeric(value)), value)


def _struct(*pairs: Value) -> Value:
    if len(pairs) % 2 or not all(isinstance(name, str) for name in pairs[::2]):
        raise Unreadable("struct takes names and values in turn")
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


_MAPS: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "floor", "ceil", "sign", "isinf")},
    **{name: getattr(np, name) for name in ("isnan", "isfinite", "deg2rad", "rad2deg")},
    "sind": lambda x: np.sin(np.deg2rad(x)),
    "cosd": lambda x: np.cos(np.deg2rad(x)),
    "tand": lambda x: np.tan(np.deg2rad(x)),
    "acosd": lambda x: np.rad2deg(np.acos(x)),
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_mapped, function) for name, function in _MAPS.items()},
    **{name: partial(_filled, fill) for name, fill in (_FILLS | {"true": True, "false": False}).items()},
    **{name: partial(_reduced, getattr(np, name)) for name in ("sum", "any", "all")},
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "pi": lambda: scalar(np.pi),
    "eps": lambda: scalar(2.0**-52),
    "size": _size,
    "numel": lambda value: scalar(numeric(value).size),
    "length": lambda value: scalar(max(value.shape) if numeric(value).size else 0),
    "isempty": lambda value: scalar(numeric(value).size) == 0,
    "find": _find,
    "repmat": _repeated,
    "struct": _struct,
}
