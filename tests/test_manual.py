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
from support import ROOT, codes

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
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
    program, *words = shlex.split(re.sub(r"--replicates \d+", "--replicates 10", line))
    assert program == "goldless"
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"


def run_lesson(name, capsys):
    path = ROOT / "examples" / f"{name}.py"
    assert {cell.cell_type for cell in jupytext.read(path).cells} == {"markdown", "code"}
    lesson = runpy.run_path(str(path))
    printed = capsys.readouterr().out
    assert all(source in printed for source in ("pm.Model(", "def e_step", "def m_step"))
    assert "digraph" in lesson["graph"].source
    assert lesson["check"].verdict == "agree"
    return lesson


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
            exec(re.sub(r"replicates=\d+", "replicates=10", code), namespace)
        elif language == "toml":  # Its first line is a comment that names the file.
            (scratch / code.split()[1]).write_text(code)
        else:
            for line in code.splitlines():
                (run_on_cluster if SCHEDULER in line else run_command)(line)


@pytest.mark.thorough
@pytest.mark.parametrize("design", DESIGNS)
def test_lesson_is_a_notebook_whose_own_steps_match_the_library(design, scratch, capsys):
    lesson = run_lesson(design.replace("-", "_"), capsys)
    error = 0.01 + 4 * lesson.get("our_error", 0)
    assert lesson["our_log_likelihood"] == pytest.approx(lesson["mle"].log_likelihood, abs=error)


@pytest.mark.thorough
def test_the_dependence_lesson_shows_what_it_says(scratch, capsys):
    lesson = run_lesson("dependence", capsys)
    assert (lesson["ignored"].verdict, lesson["ignored"].fit_check.status) == ("agree", "poor")
    assert (
        lesson["errors"]["ignored"]["sensitivity[t1]"]
        > 4
        > lesson["errors"]["modelled"].abs().max()
    )


@pytest.mark.thorough
def test_the_lesson_on_the_two_schools_shows_what_it_says(scratch, capsys):
    lesson = run_lesson("two_schools", capsys)
    boundary = lesson["check"].estimates.loc["sensitivity[t1]"]
    assert boundary["mcem", "estimate"] == 1 > boundary["pymc", "upper"]
    assert lesson["medians"][0] - lesson["medians"][1] > 0.05
    assert "prior-driven" in codes(lesson["pulled"])


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("Hui-Walter", "hui-walter"),
        ("Rogan-Gladen", "kang-1-n122"),
        ("Begg-Greenes", "begg-greenes"),
        ("discrepant analysis", "hawkins"),
        ("Dawid-Skene", "dawid-skene"),
        ("Turnbull", "witte-continuous-times"),
    ],
)
def test_each_named_methods_command_runs(name, scenario, scratch):
    data = studies.simulate(scenario, seed=1).data
    if name == "Dawid-Skene":
        data = data.reset_index(names="subject").melt("subject", None, "rater", "rating")
    if name == "Turnbull":
        data = data[data["confirm"].fillna(1) == 1]
    data.to_csv("data.csv", index=False)
    line = re.search(rf"^\| {name}.*? \| `(.*?)`", page("designs"), re.M)[1]
    run_command(line.replace("FILE", "data.csv"))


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
