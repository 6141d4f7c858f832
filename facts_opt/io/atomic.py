"""Writing files so that an interruption leaves the old ones whole."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from facts_opt.errors import InputError


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from error


def prepare_folder(folder: Path) -> None:
    """Make an output folder and try it, so that a long run does not end on a folder that it cannot use."""
    with _reporting(folder):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write every file under a temporary name, and only then move them all into place. Text is UTF-8."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in contents}
    try:
        for path, content in contents.items():
            with _reporting(path), drafts[path].open("wb") as draft:
                draft.write(content.encode() if isinstance(content, str) else content)
                draft.flush()
                os.fsync(draft.fileno())
        for path, name in drafts.items():
            with _reporting(path):
                name.replace(path)
    finally:
        for name in drafts.values():
            if name.exists():
                name.unlink()
