"""Work in a process of its own, so that the page stays alive and can cancel it."""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

WAITING, RUNNING, DONE, FAILED, CANCELLED = "waiting", "running", "done", "failed", "cancelled"
TASK, OUTCOME = "task.json", "outcome.json"


class Job:
    """One of the tasks of `worker`, which writes its files to `folder`.

    Attributes
    ----------
    doing
        The last thing that it said of its progress.
    outcome
        What the task returned, or under "error", why it failed.
    """

    def __init__(self, folder: Path, task: str, /, **arguments: Any) -> None:
        self.folder = folder
        self.state = WAITING
        self.doing = "Starting."
        self.outcome: dict[str, Any] = {}
        self._started = time.monotonic()
        self._process: subprocess.Popen[str] | None = None
        self._changing = threading.Lock()
        (folder / TASK).write_text(json.dumps([task, arguments], default=str), "utf-8")

    @property
    def is_active(self) -> bool:
        """Whether it has yet to end."""
        return self.state in (WAITING, RUNNING)

    @property
    def seconds(self) -> float:
        """Since it began."""
        return time.monotonic() - self._started

    def work(self) -> None:
        """Do the task, and return when it has ended."""
        try:
            with self._changing:
                if self.state != WAITING:
                    return
                self._started = time.monotonic()
                process = self._process = self._start()
                self.state = RUNNING
            with process:
                for line in process.stdout or ():
                    self.doing = line.strip()
            self.outcome = json.loads((self.folder / OUTCOME).read_text("utf-8"))
        except (OSError, ValueError):
            self.outcome = {
                "error": "It ended with no result. The computer may lack memory or disk space."
            }
        with self._changing:
            if self.is_active:
                self.state = FAILED if "error" in self.outcome else DONE

    def _start(self) -> "subprocess.Popen[str]":
        # One process is all that there is to stop, and its scratch files go with the folder.
        own = {"LOKY_MAX_CPU_COUNT": "1", "PYTHONIOENCODING": "utf-8"}
        own |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self.folder))
        return subprocess.Popen(
            # -P keeps an uploaded file from being imported, whatever its name.
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            cwd=self.folder,
            env=os.environ | own,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )

    def cancel(self) -> None:
        """Stop it, or keep it from starting."""
        with self._changing:
            if self.is_active:
                self.state = CANCELLED
                if self._process:
                    self._process.kill()
                    self._process.wait()
