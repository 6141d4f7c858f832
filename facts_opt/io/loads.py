"""Load files: a CSV table of bus, p_mw and q_mvar, as spreadsheets save it in any country."""

import csv
import math
import re
from collections.abc import Iterator
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from facts_opt.errors import InputError, suggestion
from facts_opt.io.text import decode, excerpt, read_bytes

MAX_LOADS_MB = 20
_TITLE_LINES = 50
_COLUMNS = ("bus", "p_mw", "q_mvar")
_SPELLINGS = {"bus": "bus", "busi": "bus", "pmw": "p_mw", "pd": "p_mw", "qmvar": "q_mvar", "qd": "q_mvar"}
_GROUPING = r"[ '’\u00a0\u202f\u2009{}]"
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:[1-9]\d{{0,2}}(?:{_GROUPING.format(other)}\d{{3}})+|\d*)(?:[{mark}]\d*)?"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_OTHER_UNIT = re.compile(r"[kg](w|var)|(?<![a-z])p\.?u\b", re.IGNORECASE)
_Row = tuple[int, list[str]]  # a line number and its cells


class Load(NamedTuple):
    line: int
    bus: int
    p_mw: float
    q_mvar: float


def read_loads(path: Path) -> tuple[list[Load], list[str]]:
    """The rows that can be read, and the problems of the others. Raises if there is no table to read."""
    text = decode(read_bytes(path, MAX_LOADS_MB), path)
    delimiter, (start, header) = _header(text, path)
    columns = [list(map(_column, header)).index(name) for name in _COLUMNS]
    problems = []
    rows: list[_Row] = []
    for line, cells in _rows(text, delimiter, path, start):
        texts = [cells[column] if column < len(cells) else "" for column in columns]
        if len(cells) > len(header):
            excess = f"{len(cells)} cells under {len(header)} headings"
            problems.append(f"{path}:{line}: there are {excess}; a number with a comma needs quotes")
        elif rows or [cell.strip("()[]").lower() for cell in texts[1:]] != ["mw", "mvar"]:  # a row of units
            rows.append((line, texts))
    if not (rows or problems):
        problems.append(f"{path}:{start}: there are no loads below the header")
    loads, faults = _loads(rows, delimiter)
    return loads, problems + [f"{path}:{line}: {fault}" for line, fault in faults]


def _loads(rows: list[_Row], delimiter: str) -> tuple[list[Load], list[tuple[int, str]]]:
    marks = {next(iter(found)) for _, texts in rows for found in map(_readings, texts) if len(found) == 1}
    loads: dict[int, Load] = {}
    faults = []
    for line, texts in rows:
        numbers = {name: _number(text, marks, delimiter) for name, text in zip(_COLUMNS, texts, strict=True)}
        if wrong := [(line, f"{name} {why}") for name, why in numbers.items() if isinstance(why, str)]:
            faults += wrong
            continue
        bus, p_mw, q_mvar = map(float, numbers.values())
        if not bus.is_integer():
            faults.append((line, f"the bus number {bus:g} is not a whole number"))
        elif (first := loads.setdefault(int(bus), Load(line, int(bus), p_mw, q_mvar)).line) != line:
            faults.append((line, f"bus {bus:.0f} is listed on line {first} already"))
    return list(loads.values()), faults


def _rows(text: str, delimiter: str, path: Path, skipped: int = 0) -> Iterator[_Row]:
    """Rows that hold something other than a # comment, without their empty last cells."""
    reader = csv.reader(islice(StringIO(text), skipped, None), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (len(cells) == 1 and cells[0].startswith("#")):
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}:{skipped + reader.line_num}: this is not a CSV table ({error})") from error


def _column(heading: str) -> str:
    return _SPELLINGS.get(re.sub(r"[\W_]", "", heading.lower()), "")


def _header(text: str, path: Path) -> tuple[str, _Row]:
    """The delimiter and the row that give the most of the three headings."""
    candidates = [(mark, row) for mark in ",;\t|" for row in islice(_rows(text, mark, path), _TITLE_LINES)]
    found = [set(map(_column, cells)) - {""} for _, (_, cells) in candidates]
    if not any(found):
        raise InputError(f"{path}: there is no header row with the columns {', '.join(_COLUMNS)}")
    delimiter, (line, cells) = candidates[found.index(max(found, key=len))]
    names = [_column(cell) for cell in cells]
    faults = [f"the column {name} stands twice" for name in _COLUMNS if names.count(name) > 1]
    if missing := [name for name in _COLUMNS if name not in names]:
        faults += [f"the column {name} is missing" for name in missing]
        unknown = [cell for cell in cells if cell and not _column(cell)][:5]
        for cell in unknown:
            hint = "convert it to MW or MVAr" if _OTHER_UNIT.search(cell) else suggestion(cell, missing)
            faults.append(f'there is no column "{excerpt(cell)}"; {hint}')
    if faults:
        raise InputError(*(f"{path}:{line}: {fault}" for fault in faults))
    return delimiter, (line, cells)


def _readings(text: str) -> dict[str, float]:
    """The number under each decimal mark that can make sense of it."""
    text = text.replace("−", "-")
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def _number(text: str, marks: set[str], delimiter: str) -> float | str:
    """A cell's value, or what is wrong with it. `marks` are the decimal marks seen in the file."""
    readings = _readings(text)
    if not marks and delimiter == "," and "," not in text:
        marks = {"."}
    values = set(readings.values())
    if len(values) > 1 and len(marks) == 1:
        values = {readings[mark] for mark in marks}
    if len(values) > 1:
        small, large = sorted(values, key=abs)
        return (
            f'"{excerpt(text)}" is ambiguous: it can mean {small:g} or {large:g}, and the other numbers '
            f"do not show which decimal mark the file uses; write {excerpt(text)}0 or {large:g}"
        )
    if not values or not math.isfinite(value := values.pop()):
        return f'"{excerpt(text)}" is not a number' if text else "is empty"
    return value
