"""Finding the modules of a package that offer something, so that no list of them is kept."""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules
from typing import Any


def offered_in(package: str, name: str) -> Iterator[Any]:
    """The value of `name` in each module that has one, in the order of the modules' names."""
    for found in iter_modules(import_module(package).__path__):
        module = import_module(f"{package}.{found.name}")
        if name in vars(module):
            yield vars(module)[name]
