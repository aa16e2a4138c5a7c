"""Writing files safely: checked before the work starts, and never left half-written."""

import json
import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterator, Mapping, Sequence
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
# The SHA-256 of each file that the last export to a folder wrote, by name.
LEDGER = ".goldless-export.json"
IF_OPEN = "If it is open in another program, such as Word or Excel, close it."
FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
# A spreadsheet runs neither a signed number nor signs alone, which are common codes for results.
HARMLESS = re.compile(r"[+-]+|[+-][\d.,]+([eE][+-]?\d+)?")


def is_formula(cell: object) -> bool:
    """Whether a spreadsheet would run this cell of a CSV file."""
    return isinstance(cell, str) and cell.startswith(FORMULA_START) and not HARMLESS.fullmatch(cell)


def _scratch_beside(target: Path, mode: int = 0o666) -> Path:
    """A new, empty file. `tempfile` would retry for hours in a folder that Windows protects."""
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    scratch.touch(mode, exist_ok=False)
    return scratch


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal into a message that names the file."""
    try:
        yield
    except OSError as error:
        maybe_open = isinstance(error, PermissionError) and os.access(path, os.F_OK)
        advice = f" {IF_OPEN}" if maybe_open else ""
        raise InputError(f"Cannot write {path}: {error.strerror}.{advice}") from None


def check_output(path: PathLike, *inputs: PathLike) -> Path:
    """Refuse a file that cannot be written, or that is one of the `inputs`."""
    target = Path(path)
    with _writing(target):
        for source in map(Path, inputs):
            if target.exists() and source.exists() and target.samefile(source):
                raise InputError(f"{target} is the input file. Choose another name for the output.")
        if target.is_dir():
            raise InputError(f"Cannot write {target}: it is a folder.")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {target}: it is read-only or not an ordinary file.")
        if target.exists():  # On Windows, this fails while Word or Excel has the file open.
            target.open("rb+").close()
        _scratch_beside(target.resolve()).unlink()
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


def read_ledger(folder: Path) -> dict[str, list[str]]:
    """The files that the last export wrote in a folder, if it left a record."""
    try:
        return dict(json.loads((folder / LEDGER).read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def make_folder(path: PathLike) -> Path:
    """Create a folder for output. Refuse it if it, or an export in it, cannot be written."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _scratch_beside(folder / "probe").unlink()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from None
    exported = read_ledger(folder)
    for file in folder.iterdir():
        if file.name in exported and file.is_file():
            check_output(file)
    return folder


@contextmanager
def _draft(target: Path, cleanup: ExitStack) -> Iterator[Path]:
    """Yield a scratch file, and then make it ready to take the place of `target`."""
    earlier = target.stat() if target.exists() else None
    scratch = _scratch_beside(target, 0o600 if earlier else 0o666)
    cleanup.callback(scratch.unlink, missing_ok=True)
    yield scratch
    with scratch.open("rb+") as written:
        os.fsync(written.fileno())
    if earlier:
        with suppress(AttributeError, OSError):  # Not everyone may give a file away.
            os.chown(scratch, -1, earlier.st_gid)
            os.chown(scratch, earlier.st_uid, -1)
        scratch.chmod(stat.S_IMODE(earlier.st_mode))


@contextmanager
def atomic(path: PathLike, *inputs: PathLike) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` only once it is complete."""
    target = check_output(path, *inputs).resolve()
    with _writing(path), ExitStack() as cleanup:
        with _draft(target, cleanup) as scratch:
            yield scratch
        scratch.replace(target)


def _swap(target: Path, draft: Path | None, undo: ExitStack, cleanup: ExitStack) -> None:
    """Replace a file, or remove it if there is no draft, and record how to put it back."""
    copy = None
    if target.exists():
        with _draft(target, cleanup) as copy:
            shutil.copy2(target, copy)
    if draft:
        draft.replace(target)
    else:
        target.unlink()
    if copy:
        undo.callback(copy.replace, target)
    else:
        undo.callback(target.unlink)


def write_together(
    contents: Sequence[tuple[Path, bytes | None]], set_aside: Mapping[Path, Path] | None = None
) -> None:
    """Change all of these files, or none. A content of None removes its file.

    The files in `set_aside` first get the new names that it gives them.
    """
    with ExitStack() as cleanup, ExitStack() as undo:
        for path, name in (set_aside or {}).items():
            with _writing(path):
                path.rename(name)
            undo.callback(name.rename, path)
        drafts: list[tuple[Path, Path | None]] = []
        for path, content in contents:
            target = check_output(path).resolve()
            if content is None:
                drafts.append((path, None))
                continue
            with _writing(path), _draft(target, cleanup) as scratch:
                scratch.write_bytes(content)
            drafts.append((target, scratch))
        for target, draft in drafts:
            with _writing(target):
                _swap(target, draft, undo, cleanup)
        undo.pop_all()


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
