"""A script as `model.py`. An index becomes an axis of an array, by broadcasting."""

import ast
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .expressions import REDUCTIONS, called, names_in, number, parsed, subscripts, variable_of
from .layout import WIDTH, broken, comment, is_evenly_spaced, listed, numbers
from .script import Add, Entries, Index, Known, Let, Repeat, Sample, Script, Statement, Total
from .settings import Settings

DRAWS, TUNE = 1000, 1000
ONE_AT_A_TIME = False
# Those of `pymc.math`, by their names in a formula.
FUNCTIONS = {
    **{name: name for name in ("exp", "log", "sqrt", "logit", "probit", "logaddexp")},
    **{"ilogit": "invlogit", "phi": "invprobit", "ifelse": "where"},
    **{"min": "minimum", "max": "maximum"},
}
INDENT = "    "


def files(script: Script, settings: Settings) -> dict[str, str]:
    """The program, by its file's name."""
    model = _Model(script).lines()
    data = _data(script)
    body = "\n".join([*data, "", "with pm.Model() as model:", *model, "", *_run(script, settings)])
    functions = sorted(
        name
        for name in FUNCTIONS.values()
        if f" {name}(" in re.sub(r"[(\-]", "( ", "\n".join(model))
    )
    libraries = {
        "az": "arviz",
        "np": "numpy",
        "pd": "pandas",
        "pm": "pymc",
        "pt": "pytensor.tensor",
    }
    imports = [
        f"import {name} as {as_}"
        for as_, name in libraries.items()
        if re.search(rf"\b{as_}\.\w", body)
    ]
    imports.append(f"from pymc.math import {', '.join(functions)}")
    heading = f'"""{settings.title}. `python model.py` samples it, and writes draws.csv."""'
    return {"model.py": "\n".join([heading, "", *imports, "", body, ""])}


def _text(label: str) -> str:
    """A string literal, in which nothing can end the string or the line."""
    return json.dumps(label, ensure_ascii=False) if label.isprintable() else ascii(label)


def _size(script: Script, index: str) -> str:
    axis = script.axes[index]
    if axis.labels:
        return f"len({axis.word}_labels)"
    if index == script.rows:
        return "len(data)"
    return f"{axis.word}.max() + 1" if axis.code in script.known else str(axis.size)


def _array(values: Any) -> list[str]:
    """The items of a nested list, each with the brackets that it opens and closes."""
    items: Any = np.array(numbers(values), dtype=object).reshape(values.shape)
    for depth in range(1, values.ndim):
        items[(..., *[0] * depth)] = "[" + items[(..., *[0] * depth)]
        items[(..., *[-1] * depth)] += "]"
    return list(items.ravel())


def _data(script: Script) -> list[str]:
    lines = [*comment(f"A row is {script.row}."), 'data = pd.read_csv("data.csv")']
    for axis in script.axes.values():
        if axis.labels:
            lines += listed(f"{axis.word}_labels = [", list(map(_text, axis.labels)), "]")
    for index, axis in script.axes.items():
        own = {name: k for name, k in script.known.items() if k.columns and k.indices[0] == index}
        table = "data" if index == script.rows else f"{axis.word}_rows"
        if own and index != script.rows:
            lines.append(f'{table} = data.groupby("{axis.code}").first()')
        plain = [
            name for name, known in own.items() if known.columns == (name,) and not known.codes
        ]
        for name, known in own.items():
            if known.codes or plain == [name]:
                lines.append(f'{name} = {table}["{name}"].to_numpy(){" - 1" * known.codes}')
            elif name not in plain:
                lines += listed(
                    f"{name} = {table}[[", list(map(_text, known.columns)), "]].to_numpy()"
                )
        for first in range(0, len(plain) if len(plain) > 1 else 0, 4):
            some = plain[first : first + 4]
            start = f"{', '.join(some)}{',' * (len(some) == 1)} = {table}[["
            lines += listed(start, list(map(_text, some)), "]].to_numpy().T")
    for name, known in script.known.items():
        if not known.columns:
            lines += _constant(name, known)
    return lines


def _constant(name: str, known: Known) -> list[str]:
    values = known.values
    if is_evenly_spaced(values) and not known.codes:
        return [f"{name} = np.linspace({number(values[0])}, {number(values[-1])}, {len(values)})"]
    return listed(f"{name} = np.array([", _array(values), "])")


class _Vectorised(ast.NodeTransformer):
    """A formula as an array whose axes are some `indices`."""

    def __init__(self, script: Script, indices: Sequence[str]) -> None:
        self.script = script
        self.indices = list(indices)

    def _of(self, node: ast.expr) -> tuple[ast.expr, list[str]]:
        """Part of a formula as an array of its own, and that array's axes."""
        own = [index for index in self.script.axes if index in names_in(node)]
        return _Vectorised(self.script, own).visit(node), own

    def _placed(self, node: ast.expr, own: list[str]) -> ast.expr:
        """An array whose axes are its `own`, made ready for broadcasting."""
        order = sorted(own, key=self.indices.index)
        suffix = ""
        if order != own:
            suffix = ".T" if len(own) == 2 else f".transpose{tuple(map(own.index, order))}"
        wanted = self.indices[self.indices.index(order[0]) :] if own else []
        if wanted != order:
            places = [":" if index in own else "None" for index in wanted]
            suffix += f"[{', '.join(places)}]"
        return _suffixed(node, suffix)

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id not in self.indices:
            return node
        return self._placed(ast.Name(f"np.arange({_size(self.script, node.id)})"), [node.id])

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        places: list[str] = []
        own: list[str] = []
        looked_up = None
        for place in subscripts(node):
            if isinstance(place, ast.Name):
                places.append(":")
                own.append(place.id)
                continue
            array, axes = self._of(place)
            places.append(ast.unparse(array))
            if axes and not looked_up:
                (looked_up,) = axes
                own.append(looked_up)
        # NumPy puts the axis of its index arrays first, if a slice comes between them.
        fixed = [n for n, place in enumerate(places) if place != ":"]
        if looked_up and fixed[-1] - fixed[0] >= len(fixed):
            own = [looked_up, *(index for index in own if index != looked_up)]
        brackets = f"[{', '.join(places[: fixed[-1] + 1])}]" if fixed else ""
        return self._placed(_suffixed(node.value, brackets), own)

    def visit_Call(self, node: ast.Call) -> Any:
        name = called(node)
        if name not in REDUCTIONS:
            function = "pt.gammaln" if name == "loggam" else FUNCTIONS[name]
            return ast.Call(ast.Name(function), list(map(self.visit, node.args)), [])
        array, own = self._of(node.args[0])
        index = ast.unparse(node.args[1])
        axis = f"axis={own.index(index)}" * (len(own) > 1)
        array = _suffixed(array, f".{'max' if name == 'largest' else name}({axis})")
        return self._placed(array, [each for each in own if each != index])


def _suffixed(node: ast.expr, suffix: str) -> ast.expr:
    if not suffix:
        return node
    text = ast.unparse(node)
    return ast.Name((text if isinstance(node, ast.Name | ast.Call) else f"({text})") + suffix)


class _Model:
    """The lines within `with pm.Model()`."""

    def __init__(self, script: Script) -> None:
        self.script = script
        self.recorded = {variable_of(each.reference) for each in script.reported}

    def lines(self) -> list[str]:
        lines: list[str] = []
        paragraph = None
        for statement in self.script.statements:
            if statement.comment != paragraph:
                paragraph = statement.comment
                lines += [""] * bool(lines) + comment(paragraph, INDENT)
            lines += self._statement(statement, INDENT)
        return lines

    def _formula(self, formula: str, indices: Sequence[str]) -> str:
        return ast.unparse(_Vectorised(self.script, indices).visit(parsed(formula)))

    def _shape(self, indices: Sequence[str]) -> str:
        sizes = ", ".join(_size(self.script, index) for index in indices)
        return sizes if len(indices) == 1 else f"({sizes})"

    def _whole(self, formula: str, indices: Sequence[str]) -> str:
        """The formula, repeated along any of the `indices` that it lacks."""
        array = self._formula(formula, indices)
        if self.script.indices_of(formula) == tuple(indices):
            return array
        term = f" - {array[1:]}" if array.startswith("-") else f" + {array}"
        return f"pt.zeros({self._shape(indices)})" + term * (array != "0")

    def _statement(self, statement: Statement, indent: str) -> list[str]:
        name = statement.name
        if isinstance(statement, Sample):
            return _line(f"{name} = ", *self._distribution(statement), indent)
        if isinstance(statement, Add):
            term = f'"{name}", {self._formula(statement.formula, statement.indices)}'
            return _line("", "pm.Potential", term, indent)
        value, later = self._value(statement, indent)
        if name in self.recorded and not later:
            return _line(f"{name} = ", "pm.Deterministic", f'"{name}", {value}', indent)
        record = [f'{indent}pm.Deterministic("{name}", {name})'] * (name in self.recorded)
        return [*_line(f"{name} = ", "", value, indent), *later, *record]

    def _value(self, statement: Statement, indent: str) -> tuple[str, list[str]]:
        """What a variable is first set to, and any lines that then change it."""
        name, indices = statement.name, statement.indices
        if isinstance(statement, Entries):
            return self._entries(statement, indent)
        if isinstance(statement, Total):
            inner = [statement.over if index == statement.owner else index for index in indices]
            place = ":, " * indices.index(statement.owner) + statement.code
            terms = self._formula(statement.formula, inner)
            return f"pt.zeros({self._shape(indices)})[{place}].inc({terms})", []
        assert isinstance(statement, Let)
        later = []
        if isinstance(statement, Repeat):
            later = [f"{indent}for step in range({statement.steps}):"]
            for each in statement.body:
                later += self._statement(each, indent + INDENT)
            update = self._formula(statement.update, indices)
            later += _line(f"{name} = ", "", update, indent + INDENT)
        return self._whole(statement.formula, indices), later

    def _entries(self, statement: Entries, indent: str) -> tuple[str, list[str]]:
        name, indices, along = statement.name, statement.indices, statement.along
        rest = [index for index in indices if index not in along]
        if statement.default is None and len(along) == 1:
            each = [self._whole(formula, rest) for _, formula in sorted(statement.entries.items())]
            axis = indices.index(along[0])
            return f"pt.stack([{', '.join(each)}]{f', axis={axis}' * bool(axis)})", []
        later = []
        for position, formula in statement.entries.items():
            places = [str(position[along.index(k)]) if k in along else ":" for k in indices]
            start = f"{name}[{', '.join(places).rstrip(':, ')}].set"
            later += _line(f"{name} = ", start, self._formula(formula, rest), indent)
        return self._whole(statement.default or "0", indices), later

    def _distribution(self, statement: Sample) -> tuple[str, str]:
        """The function that makes a random variable, and its arguments."""
        family, indices = statement.family, statement.indices
        arguments = [self._formula(argument, indices) for argument in statement.arguments]
        if family == "Dirichlet" and not self.script.indices_of(*statement.arguments):
            arguments = [f"np.full({_size(self.script, indices[-1])}, {arguments[0]})"]
        if family == "GaussianRandomWalk":
            mean, sd, step = arguments
            arguments = [f"sigma={step}", f"init_dist=pm.Normal.dist({mean}, {sd})"]
        if statement.limits:
            ends = zip(("lower", "upper"), statement.limits, strict=True)
            limits = [f"{end}={number(value)}" for end, value in ends if np.isfinite(value)]
            arguments = [f"pm.{family}.dist({', '.join(arguments)})", *limits]
            family = "Truncated"
        if indices:
            arguments.append(f"shape={self._shape(indices)}")
        if (start := statement.start) is not None:
            values = ", ".join(_array(start.round(4) if start.ndim else start[None]))
            values = f"[{values}]" if start.ndim else values
            if start.shape != self.script.shape(indices):
                values = f"np.full({self._shape(indices)}, {values})"
            elif start.ndim:
                values = f"np.array({values})"
            arguments.append(f"initval={values}")
        return f"pm.{family}", ", ".join([f'"{statement.name}"', *arguments])


def _line(start: str, function: str, inner: str, indent: str) -> list[str]:
    """An assignment or a call, broken within its brackets if it is long."""
    line = f"{indent}{start}{function}({inner})" if function else f"{indent}{start}{inner}"
    if len(line) <= WIDTH:
        return [line]
    return [f"{indent}{start}{function}(", *broken(inner, indent + INDENT), f"{indent})"]


def _run(script: Script, settings: Settings) -> list[str]:
    options = [
        str(settings.draws or DRAWS),
        f"tune={settings.tune or TUNE}",
        f"chains={settings.chains}",
        f"target_accept={settings.target_accept}",
        f"random_seed={settings.seed}",
        'nuts_sampler="pymc"',
        'init="adapt_diag"',  # No jitter, so that the chains begin at the starting values.
        "model=model",
    ]
    sample = listed("trace = pm.sample(", options, ")", INDENT)
    lines = ['if __name__ == "__main__":', *sample]
    named = ['"chain": posterior["chain"]']
    loops = []
    for reference, pieces in script.reported:
        variable = variable_of(reference)
        value = f'posterior["{variable}"]{reference[len(variable) :]}'
        indices = script.indices_of(reference)
        if not indices:
            named.append(f"{_text(''.join(pieces))}: {value}")
            continue
        for depth, index in enumerate(indices, 1):
            loops.append(f"{INDENT * depth}for {index} in range({_size(script, index)}):")
        fields = (
            f"{{{script.axes[piece].word}_labels[{piece}]}}"
            if isinstance(piece, Index)
            else piece.replace("{", "{{").replace("}", "}}")
            for piece in pieces
        )
        loops.append(f"{INDENT * (len(indices) + 1)}draws[f{_text(''.join(fields))}] = {value}")
    return [
        *lines,
        f"{INDENT}posterior = az.extract(trace, keep_dataset=True)",
        *listed("draws = {", named, "}", INDENT),
        *loops,
        f'{INDENT}draws = pd.DataFrame(draws).set_index("chain")',
        f'{INDENT}draws.to_csv("draws.csv")',
        f"{INDENT}print(draws.describe(percentiles=[0.025, 0.5, 0.975]).T.to_string())",
    ]
