"""Statements: the function line, assignments, MATPOWER's column names, and `if`."""

import math
import re

import numpy as np

from facts_opt.errors import InputError
from facts_opt.io.matlab.constants import INDEX_FUNCTIONS
from facts_opt.io.matlab.expressions import FIELD, MAX_DEPTH, Evaluator
from facts_opt.io.matlab.indexing import delete, store
from facts_opt.io.matlab.scanner import NAME
from facts_opt.io.matlab.values import ALL, CELLS, EMPTY, Matrix, Unreadable, Value, is_true, scalar
from facts_opt.io.text import excerpt

_GAP = re.compile(r"(?:[\s;,]++|[%#][^\n]*+)*+")
_END = re.compile(r"[;,\n]|\Z")
_EQUALS = re.compile(r"=(?!=)")
_CLOSER = re.compile(r"(?:end|endif|endfunction|else|elseif)\b")
_NO_ARGUMENTS = re.compile(r"\( *\)")
_PARAMETERS = re.compile(r"\([\w\s,]*\)")


def evaluate(text: str, source: str) -> tuple[dict[str, Value], dict[str, Matrix]]:
    """The fields of the case that a file defines and, for each table, the line that set each of its cells."""
    program = _Program(text)
    try:
        with np.errstate(all="ignore"):
            outputs = program.run()
    except Unreadable as error:
        message, line = (*error.args, program.line)[:2]
        raise InputError(f"{source}:{line}: {message}") from None
    name, variables = outputs[0] if outputs else "mpc", program.variables
    if isinstance(variables.get(name), dict):
        return variables[name], {key[1]: lines for key, lines in program.lines.items() if key[:-1] == (name,)}
    tables = ["baseMVA", "bus", "gen", "branch", "areas", "gencost"]  # version 1 returns them in this order
    if len(outputs) == 5:
        tables.remove("areas")
    names = dict(zip(tables, outputs if len(outputs) > 1 else tables, strict=False))
    fields = {table: variables[name] for table, name in names.items() if name in variables}
    lines = {table: program.lines[name,] for table, name in names.items() if (name,) in program.lines}
    return fields | ({"version": "1"} if len(outputs) > 1 else {}), lines


class _Program(Evaluator):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.lines: dict[tuple[str, ...], Matrix] = {}
        self._returned = False

    def run(self) -> list[str]:
        """Evaluate the whole file. Returns the names of the function's outputs."""
        self.take(_GAP)
        outputs = self._header() if self.take(re.compile(r"function\b")) else []
        closer = self._block()
        self.take(_GAP)
        if closer and not (outputs and closer in ("end", "endfunction")):
            raise Unreadable(f'this "{closer}" belongs to no "if"')
        if not self.at_end():
            raise self.unexpected("nothing after the end of the function")
        return outputs

    def _header(self) -> list[str]:
        outputs = self._names() if self.accept("[") else [self.take(NAME)]
        if not self.accept("=") or not self.take(re.compile(r"[^\s(;,%]+")):
            raise self.unexpected('a first line like "function mpc = name"')
        self.take(_PARAMETERS)
        return outputs

    def _names(self) -> list[str]:
        names = []
        while not self.accept("]"):
            names.append("~" if self.accept("~") else self.take(NAME))
            if not names[-1]:
                raise self.unexpected("a name")
            self.accept(",")
        return names

    def _block(self) -> str:
        """Statements up to a word that closes the block, which is returned, or to the end of the file."""
        while True:
            self.take(_GAP)
            self.live &= not self._returned
            if (closer := self.take(_CLOSER)) or self.at_end():
                return closer
            self.spend(terms=1)
            self._statement()
            if not self.peek(_END):
                raise self.unexpected("the end of the statement")

    def _statement(self) -> None:
        start, line = self.position, self.line
        word = "[" if self.accept("[") else self.take(NAME)
        if word == "if":
            self._conditional()
        elif word == "return":
            self._returned |= self.live
        elif word == "define_constants":
            self.take(_NO_ARGUMENTS)
            for constants in INDEX_FUNCTIONS.values():
                self._define(list(constants), constants)
        elif not (self._unpacking() if word == "[" else word and self._assignment(word, line)):
            statement = excerpt(self.text[start : start + 60].partition("\n")[0].strip())
            message = (
                f'"{statement}" is not supported: a case file may hold assignments and "if", and is never run'
            )
            raise Unreadable(message, line)

    def _conditional(self) -> None:
        line, closer, taken = self.line, "elseif", False
        while closer in ("elseif", "else"):
            last = closer == "else"
            with self.nested(live=not taken):
                holds = last or is_true(self.expression())
            with self.nested(live=holds and not taken):
                closer = self._block()
            taken |= holds
            if last:
                break
        if closer not in ("end", "endif"):
            raise Unreadable('this "if" is not closed by "end"', line)

    def _unpacking(self) -> bool:
        names = self._names()
        constants = INDEX_FUNCTIONS.get(self.take(NAME), {}) if self.accept("=") else {}
        self.take(_NO_ARGUMENTS)
        self._define(names, constants)
        return 0 < len(names) <= len(constants)

    def _define(self, names: list[str], constants: dict[str, int]) -> None:
        self.spend(terms=len(names))
        if self.live:
            self.variables |= zip(names, map(scalar, constants.values()), strict=False)

    def _assignment(self, name: str, line: int) -> bool:
        path: tuple[str, ...] = (name,)
        while len(path) < MAX_DEPTH and (field := self.take(FIELD)):
            path += (field[1:],)
        owner = self._owner(path) if self.live else {}
        old = owner.get(path[-1], EMPTY)
        subscripts = self.subscripts(old) if self.accept("(") else None
        cell = subscripts is None and self.accept("{") and self.subscripts(old, "}")
        if not self.take(_EQUALS):
            return False
        value = self.expression()
        if cell or (subscripts and old is CELLS):
            owner[path[-1]] = CELLS
        elif self.live and subscripts is None:
            owner[path[-1]] = self._copy(value)
            self._locate(path, value, line)
        elif self.live and subscripts is not None:
            owner[path[-1]] = self._edit(path, old, subscripts, value, line)
        return True

    def _owner(self, path: tuple[str, ...]) -> dict[str, Value]:
        owner = self.variables
        for name in path[:-1]:
            if isinstance(owner.get(name), np.ndarray) and not owner[name].size:
                del owner[name]
            owner = owner.setdefault(name, {})
            if not isinstance(owner, dict):
                raise Unreadable(f"{excerpt(name)} is not a struct")
        return owner

    def _copy(self, value: Value) -> Value:
        """Assignment copies, so that cells can be edited in place."""
        self.spend(cells=len(value) if isinstance(value, str) else getattr(value, "size", 0), terms=1)
        if not isinstance(value, dict):
            return value.copy() if isinstance(value, np.ndarray) else value
        with self.nested():
            return {name: self._copy(item) for name, item in value.items()}

    def _locate(self, path: tuple[str, ...], value: Value, line: int) -> None:
        if isinstance(value, np.ndarray):
            rows = self.literal.lines if value is self.literal.value and value.size else [line]
            self.lines[path] = np.broadcast_to(np.array(rows, dtype=float)[:, None], value.shape)

    def _edit(
        self, path: tuple[str, ...], old: Value, subscripts: list[Value], value: Value, line: int
    ) -> Value:
        deleting = value is self.literal.value and value is EMPTY
        new = delete(old, subscripts) if deleting else store(old, subscripts, value)
        lengths = new.shape if len(subscripts) == 2 else (new.size,)
        touched = math.prod(getattr(each, "size", n) for each, n in zip(subscripts, lengths, strict=True))
        self.spend(cells=touched if new is old else new.size)
        lines = self.lines.get(path)
        if lines is None or lines.shape != old.shape:
            self._locate(path, new, line)
        elif deleting:
            self.lines[path] = delete(lines, subscripts)
        elif subscripts[0] is not ALL or new.shape != old.shape:  # a converted column keeps its rows' lines
            self.lines[path] = store(
                lines if lines.flags.writeable else lines.copy(), subscripts, scalar(line)
            )
        return new
