"""Writing files safely: checked before the work starts, and never left half-written."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, *inputs: PathLike) -> Path:
    """Refuse a file that cannot be written, or that is one of the `inputs`."""
    target = Path(path)
    try:
        for source in map(Path, inputs):
            if target.exists() and source.exists() and target.samefile(source):
                raise InputError(f"{target} is the input file. Choose another name for the output.")
        if target.is_dir():
            raise InputError(f"Cannot write {target}: it is a folder.")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {target}: it is read-only or not an ordinary file.")
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    return target


def make_folder(path: PathLike) -> Path:
    """Create a folder for output, and refuse one that cannot be written."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from None
    return folder


@contextmanager
def atomic(path: PathLike, *inputs: PathLike) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` only once it is complete."""
    target = check_output(path, *inputs).resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, *inputs: PathLike) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path, *inputs) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
