"""Writing files safely: checked before the work starts, and never left half-written."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]
# A report under one of these names would not open as what it claims to be.
OTHER_FORMATS = (
    *("doc", "epub", "md", "odt", "pdf", "ppt", "pptx", "ps", "rtf", "tex"),
    *("csv", "json", "ods", "tsv", "xls", "xlsx"),
    *("eps", "jpeg", "jpg", "png", "svg", "tif", "tiff"),
)


def _scratch_beside(target: Path, mode: int = 0o666) -> Path:
    """A new, empty file. `tempfile` would retry for hours in a folder that Windows protects."""
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    scratch.touch(mode, exist_ok=False)
    return scratch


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
        _scratch_beside(target.resolve()).unlink()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    return target


def report_format(path: PathLike) -> str:
    """The format that a report's name asks for: "docx", or else "html"."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix in OTHER_FORMATS:
        raise InputError(
            f"A report cannot be written as .{suffix}. End its name in .html, which a browser "
            "prints to PDF, or in .docx for Word. --export writes tables and figures apart."
        )
    return "docx" if suffix == "docx" else "html"


def make_folder(path: PathLike) -> Path:
    """Create a folder for output, and refuse one that cannot be written."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _scratch_beside(folder / "probe").unlink()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from None
    return folder


@contextmanager
def atomic(path: PathLike, *inputs: PathLike) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` only once it is complete."""
    target = check_output(path, *inputs).resolve()
    try:
        with ExitStack() as stack:
            earlier = target.stat() if target.exists() else None
            scratch = _scratch_beside(target, 0o600 if earlier else 0o666)
            stack.callback(scratch.unlink, missing_ok=True)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if earlier:
                with suppress(AttributeError, OSError):  # Not everyone may give a file away.
                    os.chown(scratch, -1, earlier.st_gid)
                    os.chown(scratch, earlier.st_uid, -1)
                scratch.chmod(stat.S_IMODE(earlier.st_mode))
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold a folder against other runs. The system frees the lock of one that is killed."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".goldless.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it to end, or choose another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()


def write_text(path: PathLike, text: str, *inputs: PathLike) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path, *inputs) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
