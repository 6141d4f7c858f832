"""The sample case files, and edited copies of them."""

from pathlib import Path

from facts_opt.io.case import load_case

CASES = Path(__file__).parent / "data" / "cases"


def sample_text(name="clean"):
    return (CASES / f"{name}.m").read_text(encoding="utf-8")


def sample(name="clean"):
    return load_case(CASES / f"{name}.m")


def load_text(folder, text):
    path = folder / "grid.m"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_case(path)
