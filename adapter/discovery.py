"""Discovery of plug-in modules, such as channels and portal pages, so that no list is needed."""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules
from typing import Any


def find_in_modules(package: str, name: str) -> Iterator[Any]:
    """Yield the value of `name` from each of the package's modules that has one.

    The modules are imported, and taken in the order of their names.
    """
    for module_info in iter_modules(import_module(package).__path__):
        module = import_module(f"{package}.{module_info.name}")
        if name in vars(module):
            yield vars(module)[name]
