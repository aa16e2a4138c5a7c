"""The frame of the page. Its empty regions are filled from the workbench."""

from importlib.resources import files

from shiny import ui

from .downloads import ANALYSIS
from .examples import EXAMPLES
from .guard import LARGEST_UPLOAD
from .markup import button, select

STEPS = {
    "data": "1. Your data",
    "study": "2. Your study",
    "model": "3. What you know already",
    "run": "4. Run",
    "results": "5. Results",
    "uses": "6. Use the result",
}
UPLOADS = {
    "file": f"A CSV, spreadsheet, Stata, SPSS or SAS file, up to {LARGEST_UPLOAD // 10**6} MB",
    "earlier": "Or earlier work: an analysis file or a saved result",
    "census": "To standardise prevalence: a census, with those groups' columns and one of weight",
    "theirs": "Or a file of their estimates, with the columns name, estimate, lower and upper",
    "subjects": "A file of new subjects, with the same headers as your data",
}
# The actions whose refusal is told beside their own control. Any other is told in the panel.
NOTED = (*UPLOADS, "example", "together", "check")


def _region(name: str, **attributes: str) -> ui.Tag:
    return ui.div(id=name, **attributes)


def _note(action: str) -> ui.Tag:
    return _region(f"note-{action}", role="alert")


def _upload(name: str) -> ui.Tag:
    return ui.div(ui.input_file(name, UPLOADS[name], width="100%"), _note(name), data_upload=name)


def _step(name: str, *content: ui.TagChild) -> ui.Tag:
    return ui.tags.section(ui.h2(STEPS[name]), *content, id=f"step-{name}", tabindex="-1")


def _panel() -> ui.Tag:
    links = [ui.a(title, href=f"#step-{name}") for name, title in STEPS.items()]
    return ui.tags.aside(
        ui.tags.nav(links, aria_label="Steps"),
        _region("missing", role="status"),
        ui.div(
            button("Run", "run", id="run-from-panel", look="btn-primary btn-sm"),
            _region("undoing"),
            button("Save the answers", "save"),
            class_="buttons",
        ),
        _note("other"),
        _region("latest"),
        aria_label="Where you are",
    )


def _steps() -> list[ui.Tag]:
    examples = {"": "Choose one"} | {name: example.title for name, example in EXAMPLES.items()}
    example = ui.div(
        ui.tags.label("Or a simulated example", for_="example"),
        select({"id": "example"}, examples, ""),
        button("Load the example", "example", data_list="example", look="btn-outline-secondary"),
        _note("example"),
        class_="beside",
    )
    clear = ui.p(button("Clear the answers", "clear"), class_="clearing")
    return [
        _step(
            "data",
            _upload("file"),
            ui.div(example, _upload("earlier"), class_="pair"),
            _region("data"),
        ),
        _step("study", _region("study"), _upload("census")),
        _step("model", _region("model")),
        _step(
            "run",
            _region("before"),
            button("Run", "run", look="btn-primary"),
            _region("progress"),
            clear,
        ),
        _step(
            "results", _region("runs"), _note("together"), _region("together"), _region("results")
        ),
        _step(
            "uses",
            ui.p(
                "A result lets you check a paper against it, and predict new subjects.",
                id="no-uses",
            ),
            ui.div(
                ui.h3("Check a paper's estimates"),
                _region("their-estimates"),
                _note("check"),
                _upload("theirs"),
                _region("check"),
                ui.h3("Predict new subjects"),
                _region("new-subjects"),
                _upload("subjects"),
                _region("prediction"),
                id="uses",
            ),
        ),
    ]


def page() -> ui.Tag:
    """All that is there from the start."""
    stopped = ui.div(
        ui.tags.b("The app has stopped, or this page has lost touch with it."),
        " If it is still running, reload the page. If not, start it again with goldless app. "
        "You can ",
        ui.a("save your answers", id="rescue", download=ANALYSIS),
        " now, and open them there.",
        id="stopped",
        class_="notice bad",
        role="alert",
        hidden=True,
    )
    return ui.page_fluid(
        ui.tags.style(ui.HTML(files(__package__).joinpath("page.css").read_text("utf-8"))),
        ui.head_content(
            ui.tags.link(rel="icon", href="data:,"), ui.tags.script(src="page.js", defer=True)
        ),
        stopped,
        ui.tags.header(
            ui.h1("goldless"),
            ui.p("Test accuracy without a gold standard. Your data stay on this computer."),
        ),
        ui.div(_panel(), ui.tags.main(_steps()), id="workbench", aria_busy="true"),
        title="goldless",
        lang="en",
    )
