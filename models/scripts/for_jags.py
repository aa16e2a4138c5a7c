"""A script as `model.jags`, with the `run.R` that runs it. An index becomes a loop."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...studies.study import Array
from .expressions import REDUCTIONS, at, called, number, parsed, subscripts, variable_of
from .layout import WIDTH, broken, comment, is_evenly_spaced, listed, numbers
from .script import Add, Entries, Index, Known, Let, Repeat, Sample, Script, Statement, Total
from .settings import Settings

# JAGS updates one number at a time, so its draws are less independent than those of NUTS.
DRAWS, TUNE = 5000, 1000
ONE_AT_A_TIME = True
# JAGS's spelling of each of PyMC's distributions. It takes a precision where PyMC takes an SD.
DISTRIBUTIONS = {
    "Beta": "dbeta({0}, {1})",
    "Gamma": "dgamma({0}, {1})",
    "Uniform": "dunif({0}, {1})",
    "Normal": "dnorm({0}, 1 / ({1}) ** 2)",
    "LogNormal": "dlnorm({0}, 1 / ({1}) ** 2)",
    "HalfNormal": "dnorm(0, 1 / ({0}) ** 2)",
}
ZEROS_TRICK = (
    "A zero that is Poisson with mean 1e6 - x adds x to the log posterior. This is the zeros "
    "trick, and the 1e6 only keeps the mean above 0."
)
INDENT = "  "


class _Line(NamedTuple):
    """A statement's text, within some loops such as "i in 1:n_row"."""

    loops: tuple[str, ...]
    text: str


def files(script: Script, settings: Settings) -> dict[str, str]:
    """The model and the program that runs it, by their files' names."""
    model = _Model(script)
    heading = comment(f"{settings.title}. `Rscript run.R` samples it, and writes draws.csv.")
    text = [*heading, *comment(ZEROS_TRICK), "model {", *model.lines(), "}", ""]
    return {"model.jags": "\n".join(text), "run.R": "\n".join([*_run(model, settings), ""])}


class _Looped(ast.NodeTransformer):
    """A formula in JAGS. Some indices stand for `ranges`, and `stepped` variables have one more."""

    def __init__(self, script: Script, ranges: Mapping[str, str], stepped: Mapping[str, str]):
        self.script = script
        self.ranges = ranges
        self.stepped = stepped

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id in self.stepped:
            return ast.Name(f"{self.stepped[node.id]}[step]")
        return ast.Name(self.ranges.get(node.id, node.id))

    def _position(self, node: ast.expr) -> Any:
        return parsed(f"{node.value!r} + 1") if isinstance(node, ast.Constant) else self.visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        name = ast.unparse(node.value)
        places = ["step"] * (name in self.stepped)
        places += [ast.unparse(self._position(place)) for place in subscripts(node)]
        return ast.Name(f"{self.stepped.get(name, name)}[{', '.join(places)}]")

    def visit_Compare(self, node: ast.Compare) -> Any:
        if ast.unparse(node.left) not in self.script.axes:
            return self.generic_visit(node)
        return ast.Compare(node.left, node.ops, [self._position(node.comparators[0])])

    def visit_Call(self, node: ast.Call) -> Any:
        name = called(node)
        if name in REDUCTIONS:
            index = ast.unparse(node.args[1])
            ranges = {**self.ranges, index: ""}
            inner = _Looped(self.script, ranges, self.stepped).visit(node.args[0])
            return ast.Call(ast.Name("max" if name == "largest" else "sum"), [inner], [])
        if name == "phi":  # JAGS's own `phi` never reaches 0 or 1, and so is not monotonic.
            return self.visit(parsed(f"pnorm({ast.unparse(node.args[0])}, 0, 1)"))
        if name == "logaddexp":
            a, b = (f"({ast.unparse(argument)})" for argument in node.args)
            return self.visit(parsed(f"max({a}, {b}) + log(1 + exp(-abs({a} - {b})))"))
        return self.generic_visit(node)


class _Model:
    """The lines of the model, and what they ask of `run.R`: further `data`, and the `starts`."""

    def __init__(self, script: Script) -> None:
        self.script = script
        self.data: dict[str, str] = {}
        self.starts: dict[str, str] = {}
        self.stepped: dict[str, str] = {}

    def lines(self) -> list[str]:
        lines: list[str] = []
        loops: tuple[str, ...] = ()

        def enter(wanted: tuple[str, ...]) -> None:
            nonlocal loops
            while loops != wanted[: len(loops)]:
                lines.append(INDENT * len(loops) + "}")
                loops = loops[:-1]
            for loop in wanted[len(loops) :]:
                loops = (*loops, loop)
                lines.append(f"{INDENT * len(loops)}for ({loop}) {{")

        paragraph = None
        for statement in self.script.statements:
            if statement.comment != paragraph:
                paragraph = statement.comment
                enter(())
                lines += [""] * bool(lines) + comment(paragraph, INDENT)
            for line in self._statement(statement):
                enter(line.loops)
                indent = INDENT * (len(loops) + 1)
                first, *rest = broken(line.text, indent + 2 * INDENT)
                fits = len(indent + line.text) <= WIDTH
                lines += [indent + line.text] if fits else [indent + first.lstrip(), *rest]
        enter(())
        return lines

    def _formula(self, formula: str, ranges: Mapping[str, str] | None = None) -> str:
        tree = _Looped(self.script, ranges or {}, self.stepped).visit(parsed(formula))
        return ast.unparse(tree).replace(" ** ", "^")

    def size(self, index: str) -> str:
        """The name of an axis's length, which `run.R` must then give."""
        axis = self.script.axes[index]
        size = f"max(data${axis.code})" if axis.code in self.script.known else str(axis.size)
        size = f"length({axis.word}_labels)" if axis.labels else size
        self.data[f"n_{axis.word}"] = "nrow(data)" if index == self.script.rows else size
        return f"n_{axis.word}"

    def _line(self, reference: str, sign: str, right: str) -> _Line:
        loops = [f"{index} in 1:{self.size(index)}" for index in self.script.indices_of(reference)]
        return _Line(tuple(loops), f"{self._formula(reference)} {sign} {right}")

    def _let(self, reference: str, formula: str) -> _Line:
        return self._line(reference, "<-", self._formula(formula))

    def _statement(self, statement: Statement) -> Iterator[_Line]:
        reference = statement.reference
        if isinstance(statement, Sample):
            yield from self._sample(statement)
        elif isinstance(statement, Entries):
            yield from self._entries(statement)
        elif isinstance(statement, Repeat):
            yield from self._repeat(statement)
        elif isinstance(statement, Add):
            zero = replace(statement, name=f"{statement.name}_zero")
            self.data[zero.name] = _filled(self.script, statement.indices, np.array(0))
            term = self._formula(f"MUCH - ({statement.formula})").replace("MUCH", "1e6", 1)
            yield self._line(zero.reference, "~", f"dpois({term})")
        elif isinstance(statement, Total):
            code, owner = statement.code, statement.owner
            sizes = f"table({_column(self.script, code)})"
            self.data[f"{code}_first"] = f"cumsum({sizes}) - c({sizes}) + 1"
            self.data[f"{code}_last"] = f"cumsum({sizes})"
            within = {statement.over: f"{code}_first[{owner}]:{code}_last[{owner}]"}
            yield self._line(reference, "<-", f"sum({self._formula(statement.formula, within)})")
        else:
            assert isinstance(statement, Let)
            yield self._let(reference, statement.formula)

    def _entries(self, statement: Entries) -> Iterator[_Line]:
        chosen = statement.default
        for position, formula in reversed(list(statement.entries.items())):
            places = dict(zip(statement.along, position, strict=True))
            here = " * ".join(f"({index} == {place})" for index, place in places.items())
            chosen = chosen and f"ifelse({here}, {formula}, {chosen})"
        if chosen:
            yield self._let(statement.reference, chosen)
            return
        for position, formula in sorted(statement.entries.items()):
            places = dict(zip(statement.along, position, strict=True))
            yield self._let(at(statement.reference, places), formula)

    def _repeat(self, statement: Repeat) -> Iterator[_Line]:
        """A variable cannot change, so each step has its own."""
        steps = f"{statement.name}_step"

        def of_step(step: str) -> str:
            return f"{steps}[{', '.join([step, *statement.indices])}]"

        yield self._let(of_step("0"), statement.formula)
        self.stepped = {statement.name: steps} | {each.name: each.name for each in statement.body}
        lines = [self._let(each.reference, each.formula) for each in statement.body]
        for loops, text in (*lines, self._let(of_step("step + 1"), statement.update)):
            yield _Line((f"step in 1:{statement.steps}", *loops), text)
        self.stepped = {}
        yield self._let(statement.reference, of_step(str(statement.steps)))

    def _sample(self, statement: Sample) -> Iterator[_Line]:
        reference, family, arguments = statement.reference, statement.family, statement.arguments
        if family == "Dirichlet":  # JAGS samples gamma variables far better.
            name = f"{statement.name}_gamma"
            gamma = replace(statement, name=name, family="Gamma", arguments=(*arguments, "1"))
            yield from self._sample(gamma)
            last = statement.indices[-1]
            yield self._let(reference, f"{gamma.reference} / sum({gamma.reference}, {last})")
        elif family == "GaussianRandomWalk":
            (index,) = statement.indices
            mean, sd, step = arguments
            normal = DISTRIBUTIONS["Normal"]
            yield self._line(at(reference, {index: 0}), "~", self._formula(normal.format(mean, sd)))
            walk = self._formula(normal.format(at(reference, {index: f"{index} - 1"}), step))
            yield _Line((f"{index} in 2:{self.size(index)}",), f"{reference} ~ {walk}")
        elif family in ("Beta", "Gamma") and not statement.limits and self._has_pole(statement):
            quantile = replace(statement, name=f"{statement.name}_quantile").reference
            yield self._line(quantile, "~", "dunif(0, 1)")
            yield self._let(reference, f"q{family.lower()}({quantile}, {', '.join(arguments)})")
        else:
            limits = (0, np.inf) if family == "HalfNormal" else ()
            ends = [number(end) if np.isfinite(end) else "" for end in statement.limits or limits]
            distribution = self._formula(DISTRIBUTIONS[family].format(*arguments))
            yield self._line(reference, "~", distribution + f" T({', '.join(ends)})" * bool(ends))
            if statement.start is not None:
                start = _filled(self.script, statement.indices, statement.start)
                self.starts[statement.name] = start

    def _has_pole(self, statement: Sample) -> bool:
        """Whether a shape may be below 1. JAGS's sampler sticks where a density is infinite."""
        for shape in statement.arguments[: 2 if statement.family == "Beta" else 1]:
            known = self.script.known.get(variable_of(shape))
            is_number = isinstance(parsed(shape), ast.Constant)
            if (known.values.min() if known else float(shape) if is_number else 0) < 1:
                return True
        return False


def _text(label: str) -> str:
    """A string literal of plain ASCII, in which nothing can end the string or the line."""

    def escaped(letter: str) -> str:
        if letter in '"\\':
            return f"\\{letter}"
        return letter if " " <= letter <= "~" else f"\\U{{{ord(letter):x}}}"

    return '"' + "".join(map(escaped, label)) + '"'


def _filled(script: Script, indices: tuple[str, ...], values: Array) -> str:
    """An array in R, whose first index runs fastest."""
    if not indices:
        return number(float(values), 4)
    sizes = ["nrow(data)" if k == script.rows else str(script.axes[k].size) for k in indices]
    if values.ndim == 0 and len(sizes) == 1:
        return f"rep({number(float(values), 4)}, {sizes[0]})"
    shape = np.broadcast_shapes(values.shape, [1] * len(indices))
    entries = np.reshape(numbers(values), shape)
    entries = np.broadcast_to(entries, script.shape(indices)) if values.ndim else entries
    vector = f"c({', '.join(entries.ravel(order='F'))})"
    return vector if len(sizes) == 1 else f"array({vector}, c({', '.join(sizes)}))"


def _column(script: Script, name: str) -> str:
    """A column of the data, or several, in R."""
    known = script.known[name]
    index = known.indices[0]
    table = "data" if index == script.rows else f"{script.axes[index].word}_rows"
    if known.columns == (name,):
        return f"{table}${name}"
    return f"as.matrix({table}[c({', '.join(map(_text, known.columns))})])"


def _constant(script: Script, known: Known) -> str:
    values = known.values + int(known.codes)
    if is_evenly_spaced(values):
        return f"seq({number(values[0])}, {number(values[-1])}, length.out = {len(values)})"
    return _filled(script, known.indices, values)


def _named_list(name: str, entries: Mapping[str, str]) -> list[str]:
    items = [f"{key} = {value}" for key, value in entries.items()]
    if all(len(item) < WIDTH - 10 for item in items):
        return listed(f"{name} <- list(", items, ")")
    text = ",\n".join("\n".join(broken(item, "    ")) for item in items)
    return [f"{name} <- list(", text, ")"]


def _run(model: _Model, settings: Settings) -> list[str]:
    script = model.script
    lines = [
        "library(rjags)",
        "",
        *comment(f"A row is {script.row}."),
        'data <- read.csv("data.csv")',
    ]
    owners = {known.indices[0] for known in script.known.values() if known.columns}
    for index, axis in script.axes.items():
        if axis.labels:
            lines += listed(f"{axis.word}_labels <- c(", list(map(_text, axis.labels)), ")")
        if index in owners - {script.rows}:
            code = f"data${axis.code}"
            lines.append(f"{axis.word}_rows <- data[match(1:max({code}), {code}), ]")
    # JAGS warns of data that the model does not read.
    read = {
        node.id
        for statement in script.statements
        for formula in statement.formulas[: 1 if isinstance(statement, Total) else None]
        for node in ast.walk(parsed(formula))
        if isinstance(node, ast.Name)
    }
    known = {
        name: _column(script, name) if each.columns else _constant(script, each)
        for name, each in script.known.items()
        if name in read
    }
    chains, draws, tune = settings.chains, settings.draws or DRAWS, settings.tune or TUNE
    random = f'.RNG.name = "base::Mersenne-Twister", .RNG.seed = {settings.seed % 10**9} + chain'
    monitored = dict.fromkeys(f'"{variable_of(each.reference)}"' for each in script.reported)
    return [
        *lines,
        *_named_list("known", known | model.data),
        *_named_list("start", model.starts),
        f"starts <- lapply(1:{chains}, function(chain) {{",
        f"  c(start, {random})",
        "})",
        "",
        f'model <- jags.model("model.jags", known, starts, n.chains = {chains}, n.adapt = {tune})',
        f"update(model, {tune})",
        *listed("samples <- jags.samples(model, c(", list(monitored), f"), n.iter = {draws})"),
        "",
        f"draws <- list(chain = rep(1:{chains}, each = {draws}))",
        *_exports(script),
        "by_chain <- split.data.frame(draws[, -1, drop = FALSE], draws[, 1])",
        "chains <- mcmc.list(lapply(by_chain, mcmc))",
        "print(summary(chains))",
        "print(gelman.diag(chains, multivariate = FALSE))",
    ]


def _exports(script: Script) -> list[str]:
    """The lines that name the draws as goldless does, and write them."""
    lines = []
    texts = [label for axis in script.axes.values() for label in axis.labels]
    for reference, pieces in script.reported:
        texts += pieces
        indices = script.indices_of(reference)
        loops = [f"for ({k} in seq_along({script.axes[k].word}_labels))" for k in indices]
        words = [
            f"{script.axes[piece].word}_labels[{piece}]"
            if isinstance(piece, Index)
            else _text(piece)
            for piece in pieces
        ]
        name = f"paste0({', '.join(words)})" if indices else _text("".join(pieces))
        entry = ast.unparse(_Looped(script, {}, {}).visit(parsed(reference))).replace("]", ", , ]")
        line = f"draws[[{name}]] <- samples${entry}"
        lines += [f"{' '.join(loops)} {{", INDENT + line, "}"] if loops else [line]
    lines.append("draws <- sapply(draws, c)")
    if "".join(texts).isascii():
        return [*lines, 'write.csv(draws, "draws.csv", row.names = FALSE)']
    return [
        *lines,
        "# The names are written as UTF-8, whatever the locale.",
        """header <- paste0('"', gsub('"', '""', colnames(draws)), '"', collapse = ",")""",
        'writeLines(header, "draws.csv", useBytes = TRUE)',
        'write.table(draws, "draws.csv", TRUE, sep = ",", row.names = FALSE, col.names = FALSE)',
    ]
