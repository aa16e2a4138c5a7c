"""One analysis file, against the commands that it replaces."""

import os
import time
from collections.abc import Iterator, Sequence

import numpy as np

from measuring import GOLDLESS, Row, as_file, process, simulated

FARMS = 9
FILE = """design = "latent-class"
data = "data.csv"
seed = 1
leave_out = "population"
engine = "{engine}"

[study]
tests = "t1,t2,t3"
prevalence = "population"
"""
FLAGS = ("--tests=t1,t2,t3", "--prevalence=population", "--seed=1")


def _spent(commands: Sequence[Sequence[object]]) -> np.ndarray:
    """The seconds on the clock, and those of the processor, that some commands take in turn."""

    def now() -> np.ndarray:
        return np.array(
            [time.perf_counter(), os.times().children_user + os.times().children_system]
        )

    started = now()
    for words in commands:
        process(*GOLDLESS, *words)
    return now() - started


def ten_fits() -> Iterator[Row]:
    """Nine farms, and then without each. The first command writes a report, as the run does."""
    data, _ = simulated("latent-class", subjects=900, prevalence=np.linspace(0.1, 0.6, FARMS))
    with as_file(data) as path:
        folder = path.parent
        files = [path]
        for farm in data["population"].unique():
            files.append(folder / f"without-{farm}.csv")
            data[data["population"] != farm].to_csv(files[-1], index=False)
        for engine in ("both", "pymc", "mcem"):
            name, *chosen = ["compare"] if engine == "both" else ["fit", f"--engine={engine}"]
            commands = [[name, "latent-class", file, *FLAGS, *chosen] for file in files]
            commands[0].append(f"--out={folder / 'report.html'}")
            (folder / "analysis.toml").write_text(FILE.format(engine=engine))
            _spent(commands[1:2])  # Anything that must be compiled is compiled now.
            theirs = _spent(commands)
            ours = _spent([["run", folder / "analysis.toml", f"--out={folder / engine}"]])
            clock, processor = (
                f"{one:.0f} s against {ten:.0f} s: {one / ten:.2f}x"
                for one, ten in zip(ours, theirs, strict=True)
            )
            measured = f"{clock}, target 0.5x; of the processor, {processor}"
            yield Row(f"ten fits by {engine}", measured, bool(ours[0] < theirs[0] / 2))
