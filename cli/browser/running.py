"""A run of the command in a process of its own, so that the page stays alive and can cancel it."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import ClassVar

from ..printing import DISAGREEMENT

REPORT, SAVED, EXPORTS = "report.html", "result.goldless", "exports"


class Run:
    """It starts at once, in a folder of its own that holds a copy of the data.

    Attributes
    ----------
    lines
        What the command has said so far.
    """

    _every: ClassVar[set["Run"]] = set()

    def __init__(self, words: list[str], data: Path) -> None:
        self.folder = Path(tempfile.mkdtemp())
        shutil.copy(data, self.folder)
        self.lines: list[str] = []
        self.cancelled = False
        self._started = time.monotonic()
        self._process = self._start([*words, f"--out={REPORT}", f"--save={SAVED}"])
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self._exporting = threading.Lock()
        self._every.add(self)

    def _start(self, words: list[str]) -> "subprocess.Popen[str]":
        # One process is all that there is to stop, and its scratch files go with the folder.
        own = {"LOKY_MAX_CPU_COUNT": "1", "PYTHONIOENCODING": "utf-8"}
        own |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self.folder))
        return subprocess.Popen(
            # -P keeps an uploaded file from being imported, whatever its name.
            [sys.executable, "-P", "-m", "goldless.cli", *words],
            cwd=self.folder,
            env=os.environ | own,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )

    def _listen(self) -> None:
        assert self._process.stderr
        with self._process.stderr as stream:
            for line in stream:
                self.lines.append(line.strip())
        self._process.wait()

    @property
    def running(self) -> bool:
        """Whether it has yet to end."""
        return self._listener.is_alive()

    @property
    def seconds(self) -> float:
        """Since it began."""
        return time.monotonic() - self._started

    @property
    def succeeded(self) -> bool:
        """Whether there is a report. Engines that disagree have one too, which says so."""
        return not self.cancelled and self._process.poll() in (0, DISAGREEMENT)

    def cancel(self) -> None:
        """Stop it, if it is running."""
        if self._process.poll() is None:
            self.cancelled = True
            self._process.kill()
            self._process.wait()

    def discard(self) -> None:
        """Stop it, and remove its files."""
        self.cancel()
        self._every.discard(self)
        shutil.rmtree(self.folder, ignore_errors=True)

    @classmethod
    def cancel_all(cls) -> None:
        """Stop every run of every page."""
        for run in list(cls._every):
            run.discard()

    def _exported(self) -> Path:
        """The folder of tables and the Word file, which are made when one is first asked for."""
        with self._exporting:
            if not (self.folder / EXPORTS / "report.docx").exists():
                process = self._start(
                    ["report", SAVED, f"--export={EXPORTS}", "--formats=csv,docx"]
                )
                said = process.communicate()[1]
                if process.returncode:
                    raise RuntimeError(said)
        return self.folder / EXPORTS

    def word(self) -> bytes:
        """The report for Word."""
        return (self._exported() / "report.docx").read_bytes()

    def csv(self) -> bytes:
        """Every estimate. The tables have the same columns, so one header serves."""
        files = [
            self._exported() / f"{name}.csv" for name in ("estimates", "combinations", "derived")
        ]
        first, *rest = (file.read_bytes() for file in files if file.exists())
        return b"".join([first, *(table.partition(b"\n")[2] for table in rest)])
