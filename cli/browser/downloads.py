"""The files that a result can be downloaded as."""

from typing import NamedTuple

REPORT = "report.html"
WORD = "report.docx"
MANUSCRIPT = "manuscript.docx"
ESTIMATES = "estimates.csv"
PREDICTIONS = "predictions.csv"
SAVED = "result.goldless"
ANALYSIS = "analysis.toml"


class Download(NamedTuple):
    """The words on a button, and the task of `worker` that makes its file, unless it is there."""

    words: str
    task: str = ""


DOWNLOADS = {
    WORD: Download("Report for Word", "word"),
    MANUSCRIPT: Download("Manuscript", "paper"),
    REPORT: Download("Report as HTML"),
    ESTIMATES: Download("Estimates as CSV"),
    SAVED: Download("Saved result"),
    ANALYSIS: Download("Analysis file"),
    "supplement.zip": Download("Supplement", "supplement"),
    "model-pymc.zip": Download("Script for PyMC", "pymc"),
    "model-jags.zip": Download("Script for JAGS", "jags"),
    PREDICTIONS: Download("Predictions as CSV"),
}
# These need the data file, which a result that was opened comes without.
NEED_THE_DATA = (ANALYSIS, "supplement.zip")
