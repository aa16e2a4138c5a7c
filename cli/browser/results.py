"""The runs, the result that is open, and what can be done with it."""

from collections.abc import Iterable

from shiny import ui

from . import repeating
from .downloads import DOWNLOADS, ESTIMATES, MANUSCRIPT, NEED_THE_DATA, PREDICTIONS, REPORT, WORD
from .jobs import CANCELLED, DONE, FAILED, RUNNING, WAITING, Job
from .markup import button, notice, sends, table, text_box, tick_box
from .review import Review
from .runs import Product, Run, Runs, differences, typed
from .workbench import PARTS

STATES = {
    WAITING: "Waiting",
    RUNNING: "Running",
    DONE: "Done",
    FAILED: "Failed",
    CANCELLED: "Cancelled",
}
MOST_CHANGES = 8


def progress(name: str, job: Job) -> ui.TagChild:
    """How a job stands, unless it has ended well."""
    if job.state == RUNNING:
        bar = ui.tags.progress(aria_label=name)
        return notice("", f"{name}: running for {job.seconds:.0f} s.", job.doing, bar)
    if job.state == WAITING:
        return notice("", f"{name}: waiting.", "It starts when the run before it ends.")
    if job.state == FAILED:
        return notice("bad", f"{name} failed.", job.outcome["error"])
    return None


def since(run: Run, review: Review) -> list[str]:
    """How the page differs from the answers that a run was made from."""
    if run.review is None:
        return ["It was opened from a file, and was not made from the answers on this page"]
    return differences(run.review, review) or ["An answer is unfinished"] * bool(review.faults)


def _list(changes: list[str]) -> ui.Tag:
    more = [f"and {len(changes) - MOST_CHANGES} more"] * (len(changes) > MOST_CHANGES)
    return ui.tags.ul([ui.tags.li(text) for text in [*changes[:MOST_CHANGES], *more]])


def _downloads(product: Product, names: Iterable[str]) -> ui.TagChild:
    folder = product.job.folder.name
    buttons = [button(DOWNLOADS[name].words, "download", (folder,), name) for name in names]
    jobs = [progress(DOWNLOADS[name].words, job) for name, job in product.files.items()]
    return [ui.div(buttons, class_="buttons"), ui.div(jobs)]


def _frame(product: Product, address: str) -> ui.Tag:
    """The frame can run no script. Its ID keeps it from being loaded again at each redrawing."""
    folder = product.job.folder.name
    source = f"{address}&of={folder}&name={REPORT}"
    return ui.tags.iframe(
        src=source, title=f"The report: {product.name}", sandbox="", id=f"frame-{folder}"
    )


def _report(product: Product | None, address: str, names: Iterable[str]) -> ui.TagChild:
    if product is None or product.job.state != DONE:
        return progress(f"The report of {product.name.lower()}", product.job) if product else None
    return [ui.h4(product.name), _downloads(product, names), _frame(product, address)]


def under_way(runs: Runs) -> ui.TagChild:
    """The runs that have yet to end, and the last one if it ended badly."""
    shown = [run for run in runs.every if run.job.is_active] or runs.every[-1:]
    return [
        ui.div(
            progress(run.name, run.job),
            button(f"Cancel {run.name.lower()}", "cancel", item=str(run.number))
            if run.job.is_active
            else None,
            notice("", f"{run.name} was cancelled.", "Your answers are kept.")
            if run.job.state == CANCELLED
            else None,
            id=f"progress-{run.number}",
        )
        for run in shown
    ]


def _row(run: Run, is_shown: bool) -> list[ui.TagChild]:
    number = str(run.number)
    is_done = run.job.state == DONE
    name = tick_box(sends("select", item=number), run.name, run.ticked) if is_done else run.name
    actions = [
        button("Show", "show", item=number, aria_label=f"Show run {number}") if is_done else None,
        button(
            "Restore its answers",
            "restore",
            item=number,
            aria_label=f"Restore the answers of run {number}",
        )
        if run.review
        else None,
    ]
    state = "Shown below" if is_shown else STATES[run.job.state]
    return [
        name,
        f"{run.time:%H:%M:%S}",
        _list(run.changed),
        state,
        ui.div(actions, class_="buttons"),
    ]


def listed(runs: Runs) -> ui.TagChild:
    """Every run, with what changed since the one before."""
    if not runs.every:
        return ui.p("Each run will be listed here, with its results.")
    rows = [_row(run, run is runs.shown) for run in runs.every]
    caption = (
        "Tick two runs or more to set them side by side. The earliest is taken as the main one."
    )
    return [
        table(caption, ["Run", "Time", "What changed", "State", ""], rows),
        button("Set side by side", "together") if len(runs.finished) > 1 else None,
    ]


def together(runs: Runs, address: str) -> ui.TagChild:
    """The runs that were set side by side."""
    return _report(runs.together, address, (MANUSCRIPT, WORD, REPORT, ESTIMATES))


def _repeating(review: Review) -> ui.Tag:
    scenario = review.file.scenario if review.file else None
    return ui.tags.details(
        ui.tags.summary("Repeat this run in a terminal or in Python"),
        ui.p(
            f"Work in the folder that holds {review.plan.data} and the analysis file.",
            class_="hint",
        ),
        ui.pre(repeating.command(review.plan, scenario), id="command", tabindex="0"),
        ui.pre(repeating.python(review.plan, scenario), id="python", tabindex="0"),
        id="repeating",
    )


def shown(runs: Runs, review: Review, address: str) -> ui.TagChild:
    """The open result, under word of whether it belongs to the answers on the page."""
    if (run := runs.shown) is None:
        return None
    verdict = notice("good", f"{run.name} is of the answers on this page.")
    if changes := since(run, review):
        text = "The report and the downloads below are not of the answers now on this page."
        verdict = notice(
            "doubtful", f"Earlier results, from {run.name.lower()}.", text, _list(changes)
        )
    names = [n for n in DOWNLOADS if n != PREDICTIONS and (run.review or n not in NEED_THE_DATA)]
    return [
        ui.h3(f"{run.name}, at {run.time:%H:%M}"),
        ui.div(verdict, id="belonging", role="status"),
        _downloads(run, names),
        _frame(run, address),
        _repeating(run.review) if run.review else None,
    ]


def their_estimates(runs: Runs, review: Review) -> ui.TagChild:
    """A table in which to type what a paper printed."""
    if (run := runs.shown) is None:
        return None
    rows = []
    for name, words, _ in run.job.outcome["headline"]:
        keys = [("theirs", name, part) for part in PARTS]
        boxes = [
            text_box(
                sends("set", key) | {"aria-label": f"{words}: their {key[-1]}"},
                review.answers.get(key, ""),
            )
            for key in keys
        ]
        rows.append([words, *boxes])
    caption = (
        f"If {run.name.lower()} has their data and their model, type their values as they printed "
        "them, such as 0.90 or 90.1%. Leave blank what they do not give."
    )
    return [
        table(caption, ["Quantity", "Estimate", "Lower limit", "Upper limit"], rows),
        button("Check these estimates", "check"),
    ]


def _is_earlier(product: Product | None, review: Review, use: str) -> bool:
    return product is not None and product.given not in (None, typed(review.answers, use))


def check(runs: Runs, review: Review, address: str) -> ui.TagChild:
    """The check of a paper against the open result."""
    product = runs.shown and runs.shown.check
    earlier = None
    if _is_earlier(product, review, "theirs"):
        text = "It is not of the values now in the table. Check them again."
        earlier = notice("doubtful", "An earlier check.", text)
    return [ui.div(earlier), _report(product, address, (WORD, REPORT))]


def new_subjects(runs: Runs, review: Review) -> ui.TagChild:
    """What is asked before new subjects are predicted."""
    attributes = sends("set", ("at_prevalence",))
    advice = "Leave it blank for that of the study. Give it before you choose the file."
    return ui.div(
        ui.tags.label("Prevalence among the new subjects", for_=attributes["id"]),
        ui.p(advice, class_="hint"),
        text_box(attributes, review.answers.get(("at_prevalence",), "")),
        class_="field",
    )


def prediction(runs: Runs, review: Review) -> ui.TagChild:
    """The new subjects' probabilities, from the open result."""
    product = runs.shown and runs.shown.prediction
    if product is None or product.job.state != DONE:
        return progress(product.name, product.job) if product else None
    outcome = product.job.outcome
    headers, *rows = outcome["table"]
    earlier = None
    if _is_earlier(product, review, "at_prevalence"):
        text = "They are not for the prevalence that is now given. Choose the file again."
        earlier = notice("doubtful", "Earlier predictions.", text)
    return [
        ui.h4(product.name),
        earlier,
        [notice("doubtful", "Warning.", text) for text in outcome["warnings"]],
        table(outcome["title"], headers, rows),
        _downloads(product, [PREDICTIONS]),
    ]
