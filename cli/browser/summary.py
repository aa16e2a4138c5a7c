"""The panel that is always in view: what is still missing, and the latest result."""

from shiny import ui

from ...studies.errors import plural
from .controls import anchor
from .jobs import FAILED
from .markup import notice
from .results import since
from .review import FILE, Fault, Review
from .runs import Runs
from .standing import Standing, cautions
from .wording import subject_of

MOST_LISTED = 6
MOST_ESTIMATES = 7


def _link(fault: Fault, review: Review) -> ui.Tag:
    words = "Data file" if fault.key == FILE else subject_of(fault.key, review.form)
    if fault.key[0] in ("positive", "undetected"):
        words = review.form.fields[fault.key[0]].label
    return ui.tags.li(ui.a(words, href=f"#{anchor(fault.key)}"))


def missing(review: Review, standing: Standing) -> ui.TagChild:
    """The verdict in a few words, with a link to each answer that needs the user."""
    links = [_link(fault, review) for fault in review.faults[:MOST_LISTED]]
    if not review.faults and review.study and review.study.refusal():
        links.append(ui.tags.li(ui.a("See what it needs", href="#status")))
    if count := len(cautions(review)):
        links.append(ui.tags.li(ui.a(plural(count, "warning"), href="#status")))
    if count := len(review.asides):
        links.append(ui.tags.li(ui.a(f"{plural(count, 'answer')} set aside", href="#set-aside")))
    lead = "Still to answer:" if review.faults else standing.lead
    return notice(standing.tone, lead, ui.tags.ul(links) if links else None)


def latest(runs: Runs, review: Review) -> ui.TagChild:
    """Any run that is under way or that failed, and the main estimates of the last that ended."""
    lines: list[ui.TagChild] = [
        ui.p(ui.a(f"{run.name} is {run.job.state}.", href="#progress"))
        for run in runs.every
        if run.job.is_active
    ]
    if runs.every and runs.every[-1].job.state == FAILED:
        lines.append(ui.p(ui.a(f"{runs.every[-1].name} failed.", href="#progress")))
    if not runs.finished:
        return lines
    run = runs.finished[-1]
    outcome = run.job.outcome
    is_earlier = bool(since(run, review))
    title = f"{run.name}{', of earlier answers' if is_earlier else ''}"
    estimates = [
        [ui.tags.dt(words), ui.tags.dd(value)]
        for _, words, value in outcome["headline"][:MOST_ESTIMATES]
    ]
    warned = f" The report has {plural(outcome['warnings'], 'warning')}." * bool(
        outcome["warnings"]
    )
    return [
        lines,
        ui.div(
            ui.p("Latest result: ", ui.a(title, href="#step-results")),
            ui.p(f"{outcome['method']}.{warned}", class_="hint"),
            ui.tags.dl(estimates),
            class_="earlier" if is_earlier else None,
        ),
    ]
