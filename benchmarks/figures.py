"""Write the manual's figures from the records: python benchmarks/figures.py [PAGE ...].

What stands between the lines `<!-- figures: NAME -->` and `<!-- end -->` is replaced. Figures that
have no record are left as they are, and named.
"""

import argparse
import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import run
import slow
from outputs import PAGES
from records import RESULTS, Figures, Record
from trials import __main__ as trials
from trials import papers

from sweep import manual

BLOCK = re.compile(r"^<!-- figures: (\S+) -->\n(?:(?!<!-- figures:).*\n)*?<!-- end -->$", re.M)


def source(records: Sequence[Record]) -> str:
    """The sentence that names the commits, and for times the machine."""
    commits = [f"`{commit}`" for commit in dict.fromkeys(record["commit"] for record in records)]
    machines = "; and on ".join(dict.fromkeys(r["machine"] for r in records if "machine" in r))
    named = f"commit{'s' * (len(commits) > 1)} {' and '.join(commits)}"
    return f"Measured at {named}." + f" Times are on {machines}." * bool(machines)


def headline(results: Path, seed: int | None) -> Figures:
    """The README's list. It is rewritten only when every item has a record, lest one be lost."""
    parts = [
        manual.headline(results, seed),
        papers.headline(results),
        run.startup_headline(results),
        run.stepmix_headline(results),
    ]
    wrap = {"initial_indent": "- ", "subsequent_indent": "  ", "break_on_hyphens": False}
    text = "\n".join(textwrap.fill(part.text, 120, **wrap) for part in parts)
    whole = all(part.records for part in parts)
    return Figures(text, [record for part in parts for record in part.records] if whole else [])


def every_figure(results: Path, seed: int | None = None) -> Iterator[tuple[str, Figures]]:
    """Each block's name and contents."""
    yield "headline", headline(results, seed)
    yield from manual.figures(results, seed)
    for module in (trials, slow, run):
        yield from module.figures(results)


def with_figures(page: str, figures: dict[str, Figures]) -> tuple[str, list[str]]:
    """A page's new text, and the names of its blocks that have no record."""
    names = BLOCK.findall(page)
    if len(names) != len(re.findall("(?m)^<!-- figures:", page)):
        raise ValueError("A block of figures has no <!-- end -->.")
    if unknown := set(names) - figures.keys():
        raise ValueError(f"No script makes the figures {', '.join(sorted(unknown))}.")

    def filled(block: re.Match[str]) -> str:
        text, records = figures[block[1]]
        if not records:
            return block[0]
        return f"<!-- figures: {block[1]} -->\n\n{text}\n\n{source(records)}\n\n<!-- end -->"

    return BLOCK.sub(filled, page), [name for name in names if not figures[name].records]


def main(arguments: list[str] | None = None) -> None:
    """Rewrite the pages."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    parser.add_argument("--seed", type=int, help="the sweep's; by default, that with most studies")
    parser.add_argument("--results", type=Path, default=RESULTS, help="the folder of the records")
    options = parser.parse_args(arguments)
    figures = dict(every_figure(options.results, options.seed))
    for path in options.pages:
        old = path.read_text("utf-8")
        try:
            new, left = with_figures(old, figures)
        except ValueError as error:
            parser.error(f"{path}: {error}")
        if new != old:
            path.write_text(new, "utf-8")
        if left:
            print(f"{path.name}: left as they were, with no record: {', '.join(left)}.")
    changed = [n for n, found in figures.items() if any("+" in r["commit"] for r in found.records)]
    if changed:
        print(f"Measured on code that was not committed: {', '.join(changed)}.")


if __name__ == "__main__":
    main()
