"""The lessons run without a warning, show what they say, and have solutions that hold."""

import importlib
import logging
import warnings
from pathlib import Path

import jupytext
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

from goldless.studies.registry import DESIGNS
from support import ROOT, codes

FOLDER = ROOT / "examples"
LESSONS = [design.replace("-", "_") for design in DESIGNS]
LESSONS += ["dependence", "own_model", "two_schools", "uniform_priors"]


def shown_in_a_notebook(warning):
    """A deprecation is shown only if it is laid at the notebook's own code."""
    own = Path(warning.filename).parent == FOLDER
    return own or issubclass(warning.category, UserWarning | RuntimeWarning)


def with_solutions(name):
    """The lesson, once its solutions have checked themselves."""
    with warnings.catch_warnings(record=True, action="default") as caught:
        importlib.import_module(f"{name}_solutions")
    pyplot.close("all")
    logging.getLogger("goldless").setLevel(logging.NOTSET)
    assert [warning.message for warning in caught if shown_in_a_notebook(warning)] == []
    lesson = importlib.import_module(name)
    algorithm, model = lesson.source.columns().values()
    assert "def e_step" in algorithm or "def impute" in algorithm
    assert "with pm.Model(" in model
    assert lesson.check.verdict == "agree"
    return lesson


@pytest.mark.parametrize("name", LESSONS)
def test_each_lesson_ends_with_exercises_that_have_solutions(name):
    exercises = jupytext.read(FOLDER / f"{name}.py").cells[-1].source
    solutions = [c.source for c in jupytext.read(FOLDER / f"{name}_solutions.py").cells[3::2]]
    assert exercises.startswith("## Exercises")
    assert f"\n{len(solutions)}. " in exercises
    assert f"\n{len(solutions) + 1}. " not in exercises
    assert all("assert " in solution for solution in solutions)


@pytest.mark.thorough
@pytest.mark.parametrize("name", LESSONS[: len(DESIGNS)])
def test_a_lessons_own_steps_match_the_library(name, printed_seeds):
    lesson = with_solutions(name)
    error = 0.01 + 4 * getattr(lesson, "our_error", 0)
    assert lesson.our_log_likelihood == pytest.approx(lesson.mle.log_likelihood, abs=error)


@pytest.mark.thorough
def test_the_dependence_lesson_shows_what_it_says(printed_seeds):
    lesson = with_solutions("dependence")
    assert (lesson.ignored.verdict, lesson.ignored.fit_check.status) == ("agree", "poor")
    assert lesson.errors["ignored"]["sensitivity[t1]"] > 4 > lesson.errors["modelled"].abs().max()


@pytest.mark.thorough
def test_the_lesson_on_writing_a_model_shows_what_it_says(printed_seeds):
    lesson = with_solutions("own_model")
    assert lesson.found.verdict == "reproduced"
    # Each distance from the MLE is in standard errors.
    table = lesson.table
    distance = table.sub(table["MLE"], axis=0).div(table["SE"], axis=0)
    assert distance[["logit", "probit"]].abs().max(axis=None) < 1
    assert distance["firm prior"]["sensitivity[t1]"] < -2
    assert lesson.seen[-1].log_likelihood == pytest.approx(lesson.mle.log_likelihood, abs=0.01)


@pytest.mark.thorough
def test_the_lesson_on_the_two_schools_shows_what_it_says(printed_seeds):
    lesson = with_solutions("two_schools")
    boundary = lesson.check.estimates.loc["sensitivity[t1]"]
    assert boundary["mcem", "estimate"] == 1 > boundary["pymc", "upper"]
    assert lesson.medians[0] - lesson.medians[1] > 0.05
    assert "prior-driven" in codes(lesson.pulled)


@pytest.mark.thorough
def test_the_lesson_on_uniform_priors_shows_what_it_says(printed_seeds):
    lesson = with_solutions("uniform_priors")
    lower = lesson.overall.loc["lower"]
    assert lower["pooled"] < lesson.PREVALENCE < lower["uniform"]
    assert lesson.check.to_dict()["schools"]["status"] == "different"


@pytest.mark.thorough
def test_no_warning_reaches_a_notebook():
    """This lesson has a coverage study, whose progress bar would ask for widgets."""
    notebook = jupytext.read(FOLDER / "latent_class.py")
    NotebookClient(notebook, resources={"metadata": {"path": FOLDER}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output["text"] for output in outputs if output.get("name") == "stderr"] == []
    assert any("display: flex" in output.get("data", {}).get("text/html", "") for output in outputs)
