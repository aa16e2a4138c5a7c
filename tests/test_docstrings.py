"""The public docstrings describe every argument, and their examples are true."""

import doctest
import inspect
import re
from typing import get_args

import pytest

from goldless import comparison, mcem, models, studies
from goldless.studies.registry import DESIGNS, reader

FUNCTIONS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (studies, mcem, models, comparison)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_described(name):
    function = FUNCTIONS[name]
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    described = {word for line in re.findall(r"(?m)^\w.*", section) for word in line.split(", ")}
    arguments = set(inspect.signature(function).parameters)
    if "reading" in arguments:
        (keywords,) = get_args(function.__annotations__["reading"])
        arguments = arguments - {"reading"} | set(keywords.__annotations__)
    assert described == arguments


@pytest.mark.parametrize("function", [*map(reader, DESIGNS), mcem.fit], ids=lambda f: f.__name__)
def test_the_example_is_true(function):
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0
