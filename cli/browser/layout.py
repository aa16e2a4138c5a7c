"""The page and its parts. Every text goes in as text, and never as markup."""

from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any

import pandas as pd
from shiny import ui

from ..flags import STUDY, spelt
from .answers import of_test
from .beliefs import MOST_BELIEFS
from .examples import EXAMPLES
from .guard import LARGEST_UPLOAD
from .questions import MOST_QUESTIONS, Field
from .repeating import ENGINES, Recipe
from .request import KNOWN, MOST_TESTS_LISTED

ROWS_SHOWN = 8
COLUMNS_SHOWN = 60
DOWNLOADS = {
    "word": "Report for Word",
    "html": "Report as HTML",
    "csv": "Estimates as CSV",
    "saved": "Saved result",
}
# From a field's name, its input's ID and what it holds.
Lookup = Callable[[str], tuple[str, Any]]


def _step(title: str, *content: ui.TagChild) -> ui.Tag:
    return ui.tags.section(ui.h2(title), *content)


def with_fault(name: str, control: ui.TagChild) -> ui.Tag:
    """A control, and the place beside it for what is wrong."""
    return ui.div(
        control, ui.output_ui(f"fault_{name}", role="alert"), class_="field", data_field=name
    )


def page() -> ui.Tag:
    """All that is there from the start."""
    examples = {"": "Choose one"} | {name: example.title for name, example in EXAMPLES.items()}
    file_label = f"A CSV, spreadsheet, Stata, SPSS or SAS file, up to {LARGEST_UPLOAD // 10**6} MB"
    return ui.page_fixed(
        ui.tags.style(ui.HTML(files(__package__).joinpath("page.css").read_text("utf-8"))),
        ui.head_content(ui.tags.link(rel="icon", href="data:,")),
        ui.h1("goldless"),
        ui.p("Test accuracy without a gold standard. Your data stay on this computer."),
        ui.tags.main(
            _step(
                "1. Your data",
                ui.div(
                    with_fault("file", ui.input_file("file", file_label, width="100%")),
                    ui.input_select("example", "Or a simulated example", examples, width="100%"),
                    class_="pair",
                ),
                ui.tags.details(
                    ui.tags.summary("If the rows look wrong"),
                    with_fault(
                        "sheet", ui.input_text("sheet", "The sheet's name", update_on="blur")
                    ),
                    with_fault(
                        "encoding",
                        ui.input_text("encoding", "The encoding, such as cp1250", update_on="blur"),
                    ),
                ),
                ui.output_ui("rows"),
            ),
            _step(
                "2. Your study",
                [ui.output_ui(f"question_{n}") for n in range(MOST_QUESTIONS)],
                ui.output_ui("fields"),
            ),
            _step(
                "3. What you know already",
                ui.output_ui("advice"),
                [ui.output_ui(f"test_{n}") for n in range(MOST_TESTS_LISTED)],
                ui.output_ui("model"),
                ui.output_ui("beliefs"),
                [ui.output_ui(f"belief_{n}") for n in range(MOST_BELIEFS)],
                ui.output_ui("more"),
            ),
            _step(
                "4. Run",
                ui.output_ui("status", role="status"),
                with_fault(
                    "engine",
                    ui.input_radio_buttons("engine", "Method", ENGINES, inline=True, width="100%"),
                ),
                with_fault(
                    "seed", ui.input_numeric("seed", "Seed, which makes a run repeatable", 1)
                ),
                ui.input_action_button("run", "Run", class_="btn-primary"),
                " ",
                ui.input_action_button("cancel", "Cancel", disabled=True),
                ui.output_ui("progress", role="status"),
            ),
            ui.output_ui("results"),
        ),
        title="goldless",
        lang="en",
    )


def rows(table: pd.DataFrame, name: str) -> ui.TagChild:
    """The first rows of a file."""
    shown = table.iloc[:ROWS_SHOWN, :COLUMNS_SHOWN]
    header = ui.tags.tr([ui.tags.th(text, scope="col") for text in ("Row", *shown.columns)])
    body = [ui.tags.tr([ui.tags.td(str(cell)) for cell in row]) for row in shown.itertuples()]
    caption = f"{name} has {len(table):,} rows and {table.shape[1]:,} columns. These are the first."
    grid = ui.tags.table(ui.tags.caption(caption), ui.tags.thead(header), ui.tags.tbody(body))
    return ui.div(grid, class_="scroll", tabindex="0", role="region", aria_label="The first rows")


def _as_choices(names: Sequence[str]) -> dict[str, str]:
    return {name: name for name in names}


def control(field: Field, lookup: Lookup, columns: Sequence[str], tests: Sequence[str]) -> ui.Tag:
    """A field, holding whatever it held before."""
    key, held = lookup(field.name)
    label = ui.TagList(field.label)
    if field.rare and field.name in STUDY:  # A message that points to it gives its flag.
        label += [" ", ui.tags.small(spelt(field.name), class_="flag")]
    names = tests if field.kind in ("test", "tests") else columns
    if field.kind in ("columns", "tests"):
        selected = [name for name in held or () if name in names]
        made = ui.input_checkbox_group(
            key, label, _as_choices(names), selected=selected, inline=True, width="100%"
        )
    elif field.kind in ("column", "test", "choice"):
        blank = {"": "Choose one" if field.required else "None"}
        choices = dict(field.choices or blank | _as_choices(names))
        made = ui.input_select(key, label, choices, selected=held if held in choices else "")
    elif field.kind == "number":
        made = ui.input_numeric(key, label, held, step=1 if field.name == "classes" else 0.01)
    elif field.kind == "flag":
        made = ui.input_checkbox(key, label, bool(held))
    else:
        made = ui.input_text(key, label, held or "")
    return with_fault(field.name, made)


def controls(
    fields: Sequence[Field], lookup: Lookup, columns: Sequence[str], tests: Sequence[str] = ()
) -> ui.TagList:
    """Some fields, with the rare ones folded away unless one is in use."""
    usual = [control(field, lookup, columns, tests) for field in fields if not field.rare]
    rare = [control(field, lookup, columns, tests) for field in fields if field.rare]
    in_use = any(lookup(field.name)[1] for field in fields if field.rare)
    folded = ui.tags.details(ui.tags.summary("More options"), rare, open=in_use or None)
    return ui.TagList(usual, folded if rare else None)


def test_row(number: int, test: str, lookup: Lookup, can_fix: bool) -> ui.Tag:
    """A test's name in the report, and any accuracy that is known."""
    fields = {"label": Field(f"label_{number}", "text", f"Call {test} in the report")}
    for kind in KNOWN if can_fix else ():
        fields[kind] = Field(f"{kind}_{number}", "number", f"Known {kind} of {test}")
    held = {field.name: lookup(of_test(part, test)) for part, field in fields.items()}
    line = [control(field, held.__getitem__, (), ()) for field in fields.values()]
    return ui.div(line, class_="line")


def belief_subject(number: int, lookup: Lookup, names: Sequence[str]) -> ui.Tag:
    """The list of what a belief can be about."""
    choices = {"": "Nothing"} | _as_choices(names)
    field = Field(f"about_{number}", "choice", "A belief about", choices=choices)
    return control(field, lookup, (), ())


def belief_row(number: int, lookup: Lookup) -> ui.Tag:
    """A row in which to state a belief. Its list is drawn apart, since that follows the study."""
    fields = [
        Field(f"likely_{number}", "number", "Most likely value"),
        Field(f"sure_{number}", "number", "How sure, in %"),
        Field(f"side_{number}", "choice", "That it is", choices=_as_choices(("above", "below"))),
        Field(f"limit_{number}", "number", "This value"),
    ]
    subject = ui.div(ui.output_ui(f"subject_{number}"))
    line = ui.div(subject, [control(field, lookup, (), ()) for field in fields], class_="line")
    return ui.div(line, ui.output_ui(f"drawing_{number}"), class_="stated")


def notice(kind: str, lead: str, text: str = "") -> ui.Tag:
    """A box that is "good", "doubtful" or "bad"."""
    return ui.p(ui.tags.b(lead), " ", text, class_=f"notice {kind}")


def results(recipe: Recipe, report: str) -> ui.TagChild:
    """The report, which stands at the address `report`; its files; and how to repeat it."""
    buttons = [ui.download_button(f"download_{name}", words) for name, words in DOWNLOADS.items()]
    return _step(
        "5. Results",
        ui.div(buttons, class_="downloads"),
        ui.tags.iframe(src=report, title="The report", sandbox=""),
        ui.h3("Repeat this run in a terminal"),
        ui.pre(recipe.command(), id="command", tabindex="0"),
        ui.h3("Or in Python"),
        ui.pre(recipe.python(), id="python", tabindex="0"),
    )
