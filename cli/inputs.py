"""From flags to the library's arguments, with every output checked before the work starts."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .flags import OUTPUT, PYMC, STUDY, given, spelt
from .printing import say

if TYPE_CHECKING:
    from ..studies import Study


REPEATABLE = {"dependent", "fixed", "missing", "negative", "positive", "undetected"}


def reading_options(options: dict[str, Any]) -> Any:
    """A reader's keywords, with each flag that was repeated as one list."""
    return options | {name: ",".join(options[name]) for name in options.keys() & REPEATABLE}


def read_study(design: str, file: str, flags: dict[str, Any]) -> "Study":
    """Read the file, refusing flags that belong to another design."""
    from ..studies.errors import InputError, in_terminal, listing
    from ..studies.mixture.mixes import refuse_lacking
    from ..studies.reading.columns import Reading
    from ..studies.registry import reader

    read = reader(design)
    options = reading_options(given(flags, STUDY))
    refuse_lacking(design, options)
    keywords = [p for p in inspect.signature(read).parameters.values() if p.kind is p.KEYWORD_ONLY]
    if foreign := options.keys() - {p.name for p in keywords} - Reading.__annotations__.keys():
        raise InputError(
            f"{design} does not take {listing(map(spelt, sorted(foreign)))}. "
            f"It takes {listing((spelt(p.name) for p in keywords), 20)}."
        )
    if absent := [
        spelt(p.name) for p in keywords if p.default is p.empty and p.name not in options
    ]:
        raise InputError(f"{design} needs {listing(absent)}.")
    study = read(file, **options)
    for notice in study.warnings:
        if notice.code == "skewed-values":  # The user may not wish to wait for that fit.
            say(f"Before fitting: {notice._worded(in_terminal)}")
    return study


def read_priors(texts: list[str] | None) -> dict[str, str] | None:
    """Each NAME=PRIOR. A name may hold = too, as in prevalence[farm=A]. JAGS's ~ will do for =."""
    from ..studies.errors import InputError
    from ..studies.options import ASSIGNS

    priors = {}
    for text in texts or ():
        found = re.fullmatch(rf"(.+)(?:~|{ASSIGNS})(.*)", text, re.S)
        if not found:
            raise InputError("--prior takes NAME=PRIOR, as in 'sensitivity[t1]=beta(9,1)'.")
        priors[found[1].strip()] = found[2]
    return priors or None


def pymc_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `models.fit`."""
    options = given(flags, PYMC)
    return {"priors": read_priors(options.pop("prior", None)), **options}


def check_outputs(flags: dict[str, Any], source: str = "") -> None:
    """Refuse an output that cannot be written, or that would replace the input or another."""
    from ..studies.errors import InputError
    from ..studies.options import as_choice
    from ..studies.results.outputs import check_output, make_folder, report_format

    outputs = given(flags, OUTPUT)
    if "report" in outputs:
        from ..comparison.results.analysis import REPORTS

        as_choice(outputs["report"], "--report", REPORTS)
    paths = [Path(outputs[name]).resolve() for name in ("out", "save", "export") if name in outputs]
    if len(set(paths)) < len(paths):
        raise InputError("--out, --save and --export need different names.")
    if "export" in outputs:
        from ..comparison.reporting.exports import check_formats

        check_formats(outputs.get("formats"))
        if Path(source).is_file() and Path(source).resolve().parent == paths[-1]:
            raise InputError("--export needs a folder other than the one that holds the input.")
        make_folder(outputs["export"])
    elif "formats" in outputs:
        raise InputError("--formats needs --export.")
    for name in outputs.keys() & {"out", "save"}:
        check_output(outputs[name], source)
    if "out" in outputs:
        report_format(outputs["out"])


@contextmanager
def saved_if_interrupted(flags: dict[str, Any]) -> Iterator[None]:
    """With --save, Ctrl-C saves each finished fit beside that file, and replaces nothing."""
    from ..studies.errors import Interrupted

    try:
        yield
    except Interrupted as stop:
        for label, result in stop.finished.items() if flags.get("save") else ():
            asked = Path(flags["save"])
            stem = "-".join([asked.stem, *re.findall(r"\w+", label)])
            names = (stem + f"-{n}" * (n > 1) + asked.suffix for n in count(1))
            path = next(path for path in map(asked.with_name, names) if not path.exists())
            result.save(path)
            say(f"Saved a finished fit to {path}")
        raise


def write_outputs(result: Any, flags: dict[str, Any], reported: Any = None) -> None:
    """Save first, so that a failure in drawing loses nothing. More may be `reported` than that."""
    outputs = given(flags, OUTPUT)
    if "save" in outputs:
        result.save(outputs["save"])
        say(f"Saved to {outputs['save']}")
    if reported is None:
        reported = result
    if "report" in outputs:
        from ..comparison.results.analysis import as_analysis

        reported = as_analysis(reported, outputs["report"])
    if "out" in outputs:
        from ..comparison.reporting.contents import contents, subject_of
        from ..comparison.reporting.page import write

        write(contents(subject_of(reported, None, None)), outputs["out"])
        say(f"Report written to {outputs['out']}")
    if "export" in outputs:
        from ..comparison import export
        from ..studies import GoldlessWarning

        with warnings.catch_warnings(
            record=True, action="always", category=GoldlessWarning
        ) as caught:
            files = export(reported, outputs["export"], formats=outputs.get("formats"))
        for warning in caught or ():
            say(f"Warning: {warning.message}")
        say(f"{len(files)} file{'s' * (len(files) != 1)} written to {outputs['export']}")
