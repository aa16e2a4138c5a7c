"""Write the output that the manual shows: python benchmarks/outputs.py [PAGE ...].

A page's `sh`, `toml` and `python` blocks are run in order, in an empty folder. The `text` block
after the comment `<!-- output -->` is then replaced by what the last command printed, with its
warnings. `<!-- output: 12 lines -->` keeps only the first twelve.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^(?P<mark><!-- output(?:: (?P<lines>\d+) lines)? -->\n)?"
    r"```(?P<language>\w+)\n(?P<code>.*?)^```",
    re.MULTILINE | re.DOTALL,
)


def _printed(folder: Path, *words: str) -> str:
    """What a command prints, without the lines that only show its progress."""
    ended = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    if ended.returncode:
        sys.exit(f"{shlex.join(words)} ended with status {ended.returncode}.\n{ended.stderr}")
    warnings = [line for line in ended.stderr.splitlines() if line.startswith("Warning [")]
    return "\n".join([ended.stdout.rstrip(), *warnings])


def _run(language: str, code: str, folder: Path, program: list[str]) -> str:
    """Run one block. `program` gathers the page's Python, whose blocks build on each other."""
    printed = ""
    if language == "toml":  # Its first line is a comment that names the file.
        (folder / code.split()[1]).write_text(code, "utf-8")
    elif language == "sh":
        for line in code.splitlines():
            printed = _printed(folder, "-m", "goldless.cli", *shlex.split(line)[1:])
    elif language == "python":
        printed = _printed(folder, "-c", "\n".join([*program, "print(end='\\f')", code]))
        printed = printed.rpartition("\f")[2]
        program.append(code)
    return printed


def with_output(page: str) -> str:
    """A page's text, with each marked block as today's code prints it."""
    blocks = list(BLOCK.finditer(page))
    while blocks and not blocks[-1]["mark"]:
        blocks.pop()
    pieces: list[str] = []
    program: list[str] = []
    copied = 0
    printed = ""
    with tempfile.TemporaryDirectory() as folder:
        for block in blocks:
            if not block["mark"]:
                printed = _run(block["language"], block["code"], Path(folder), program)
                continue
            lines = [line.rstrip() for line in printed.splitlines()]
            if block["lines"] and len(lines) > int(block["lines"]):
                lines = [*lines[: int(block["lines"])], "..."]
            pieces += [page[copied : block.start("code")], "\n".join(lines), "\n"]
            copied = block.end("code")
    return "".join([*pieces, page[copied:]])


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else PAGES:
        path.write_text(with_output(path.read_text("utf-8")), "utf-8")
