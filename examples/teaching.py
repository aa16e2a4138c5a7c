"""What the lessons share. Keep this file beside them."""

import html
import inspect
import logging
import shutil
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType

import graphviz
import pymc as pm

from goldless import models, studies

COLUMN = (
    '<div style="flex: 1; min-width: 22em"><b>{}</b>'
    '<pre style="font-size: 11px; white-space: pre; overflow-x: auto">{}</pre></div>'
)


def quiet() -> None:
    """Leave out progress, and warnings that each result prints with itself anyway."""
    warnings.simplefilter("ignore", studies.GoldlessWarning)
    # PyMC 5 says this when pip installed it. The lessons multiply no large matrices.
    warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
    logging.getLogger("goldless").setLevel(logging.ERROR)


@dataclass(frozen=True, repr=False)
class SideBySide:
    """Some steps of an algorithm, beside a paper's page of PyMC or the text of a study's script."""

    steps: Sequence[Callable[..., object]]
    model: ModuleType | str

    def columns(self) -> dict[str, str]:
        """Each column's text, by its title."""
        return {
            "Monte Carlo EM": "\n".join(map(inspect.getsource, self.steps)),
            "PyMC": self.model if isinstance(self.model, str) else inspect.getsource(self.model),
        }

    def __repr__(self) -> str:
        return "\n".join(f"# {title}\n{text}" for title, text in self.columns().items())

    def _repr_html_(self) -> str:
        parts = (COLUMN.format(title, html.escape(text)) for title, text in self.columns().items())
        return f'<div style="display: flex; flex-wrap: wrap; gap: 1.5em">{"".join(parts)}</div>'


def model_graph(study: studies.Study) -> graphviz.Digraph | str:
    """The graph of a study's model, which it takes Graphviz's own program to draw."""
    graph = pm.model_to_graphviz(models.build(study))
    return graph if shutil.which("dot") else "Install Graphviz to see the model's graph."
