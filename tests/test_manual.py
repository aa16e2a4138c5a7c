"""The manual and the lessons run, and the manual's lists match the source."""

import re
import runpy
import shlex

import jupytext
import pytest
from matplotlib import pyplot
from typer.testing import CliRunner

from goldless import comparison, mcem, models, studies
from goldless.cli import app
from goldless.studies.limits import LIMITS
from goldless.studies.registry import DESIGNS
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SCHEDULER = "tcp://127.0.0.1:8786"


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    pyplot.close("all")


def run_command(line):
    program, *words = shlex.split(re.sub(r"--replicates \d+", "--replicates 3", line))
    assert program == "goldless"
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"


def run_on_cluster(line):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        run_command(line.replace(SCHEDULER, cluster.scheduler_address))


@pytest.mark.thorough
@pytest.mark.parametrize(
    "path", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda path: path.name
)
def test_commands_and_snippets_run(path, scratch):
    namespace = {}
    for language, code in BLOCK.findall(path.read_text("utf-8")):
        if language == "python":
            exec(re.sub(r"replicates=\d+", "replicates=3", code), namespace)
        elif language == "toml":  # Its first line is a comment that names the file.
            (scratch / code.split()[1]).write_text(code)
        else:
            for line in code.splitlines():
                (run_on_cluster if SCHEDULER in line else run_command)(line)


@pytest.mark.thorough
@pytest.mark.parametrize("design", DESIGNS)
def test_lesson_is_a_notebook_whose_own_steps_match_the_library(design, scratch):
    path = ROOT / "examples" / f"{design.replace('-', '_')}.py"
    assert {cell.cell_type for cell in jupytext.read(path).cells} == {"markdown", "code"}
    lesson = runpy.run_path(str(path))
    assert lesson["check"].verdict == "agree"
    error = 0.01 + 4 * lesson.get("our_error", 0)
    assert lesson["our_log_likelihood"] == pytest.approx(lesson["mle"].log_likelihood, abs=error)


def test_every_warning_code_is_explained():
    source = "".join(
        path.read_text("utf-8")
        for layer in ("studies", "mcem", "models", "comparison")
        for path in (ROOT / layer).rglob("*.py")
    )
    rows = re.findall(r"^\| (.*?) \|", page("comparison").partition("## Warning codes")[2], re.M)
    explained = set(re.findall(r"`(.*?)`", " ".join(rows)))
    assert explained == set(re.findall(r'Notice\(\s*"([a-z-]+)"', source))


def test_reference_lists_the_public_names_and_files_the_limits():
    public = {
        f"{module.__name__.removeprefix('goldless.')}.{name}"
        for module in (comparison, mcem, models, studies)
        for name in module.__all__
    }
    listed = re.findall(r"`((?:comparison|mcem|models|studies)\.\w+)`", page("reference"))
    assert set(listed) == public
    assert all(f"| {what} | {most:,} |" in page("files") for what, most in LIMITS.items())


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", path.read_text("utf-8")):
        assert (path.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (path.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
