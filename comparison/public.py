"""The results that users hold: the data, with a way to report and save them."""

from ..studies.results import storage
from ..studies.results.outputs import PathLike
from ..studies.tags import saved_as
from .reporting import report
from .results.analysis import AnalysisData
from .results.check import CheckData
from .results.comparison import ComparisonData
from .results.coverage import CoverageData
from .results.size import SizeData


@saved_as("Coverage")
class Coverage(CoverageData):
    __doc__ = CoverageData.__doc__

    def to_html(self, path: PathLike | None = None) -> str:
        """The report as one self-contained page, written to `path` if one is given."""
        return report(self, path)


class Size(SizeData):
    __doc__ = SizeData.__doc__

    def to_html(self, path: PathLike | None = None) -> str:
        """The report as one self-contained page, written to `path` if one is given."""
        return report(self, path)


@saved_as("Comparison")
class Comparison(ComparisonData):
    __doc__ = ComparisonData.__doc__

    def to_html(self, path: PathLike | None = None) -> str:
        """The report as one self-contained page, written to `path` if one is given."""
        return report(self, path)

    def save(self, path: PathLike) -> None:
        """Write the whole comparison to one file, which `load` opens."""
        storage.save(self, path, self.study)


@saved_as("Check")
class Check(CheckData):
    __doc__ = CheckData.__doc__

    def to_html(self, path: PathLike | None = None) -> str:
        """The report as one self-contained page, written to `path` if one is given."""
        return report(self, path)

    def save(self, path: PathLike) -> None:
        """Write the check, with our own result, to one file, which `load` opens."""
        storage.save(self, path, self.study)


@saved_as("Analysis")
class Analysis(AnalysisData):
    __doc__ = AnalysisData.__doc__

    def to_html(self, path: PathLike | None = None) -> str:
        """The report as one self-contained page, written to `path` if one is given."""
        return report(self, path)

    def save(self, path: PathLike) -> None:
        """Write every fit to one file, which `load` opens."""
        storage.save(self, path, self.study)
