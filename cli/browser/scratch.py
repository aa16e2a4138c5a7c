"""The app's temporary folder, and the removal of any that an earlier app left behind."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

PREFIX = "goldless-app-"
IN_USE = "in-use.lock"


def remove_abandoned() -> None:
    """Windows gives the app no time to clean up when its console is closed.

    The system frees a process's locks however it ends, so a free lock marks an idle folder.
    """
    for lock in Path(tempfile.gettempdir()).glob(f"{PREFIX}*/{IN_USE}"):
        with suppress(OSError):  # It is in use, or it is another user's.
            FileLock(lock).acquire(timeout=0).lock.release()
            shutil.rmtree(lock.parent)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A folder that takes every temporary file of the app, Shiny's uploads included."""
    remove_abandoned()
    with tempfile.TemporaryDirectory(prefix=PREFIX) as folder, FileLock(Path(folder, IN_USE)):
        tempfile.tempdir = folder
        try:
            yield Path(folder)
        finally:
            tempfile.tempdir = None
