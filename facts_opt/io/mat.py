"""The fields of a case saved as a binary .mat file."""

import struct
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

from facts_opt.errors import InputError
from facts_opt.io.text import excerpt

_HEADER_BYTES, _COMPRESSED = 128, 15


def read_mat(data: bytes, path: Path, limit_mb: int) -> dict[str, Any]:
    """The struct `mpc`, or else the only struct with a bus table, or else the file's bare variables."""
    from scipy.io import loadmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError(f"{path}: version 7.3 and Octave's own formats are not read; use save('-v7', ...)")
    try:
        fits = _unpacks_within(data, limit_mb * 10**6)
        variables = loadmat(BytesIO(data), simplify_cells=True) if fits else {}
    except Exception as error:  # SciPy reports damage with errors of many kinds
        raise InputError(f"{path}: this is not a readable .mat file ({excerpt(error)})") from error
    if not fits:
        raise InputError(f"{path}: unpacked, the file is larger than the limit of {limit_mb} MB")
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(
            f"{path}: it holds several cases ({excerpt(', '.join(cases))}); name one of them mpc"
        )
    return cases.get("mpc") or next(iter(cases.values()), variables)


def _unpacks_within(data: bytes, room: int) -> bool:
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    start = _HEADER_BYTES + 8
    while order and start <= len(data) and room >= 0:
        kind, length = struct.unpack_from(f"{order}II", data, start - 8)
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(data[start : start + length], room + 1))
        elif not length:
            break
        start += length + 8
    return room >= 0
