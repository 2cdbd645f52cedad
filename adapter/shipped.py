"""The location of the schemas, mappings and rulebooks that come with Tieline."""

from importlib.resources import files
from pathlib import Path
from typing import Literal


def shipped(folder: Literal["config", "mappings", "schemas"]) -> Path:
    """Return the path of a folder that comes with Tieline.

    A wheel has the folder inside the package; a checkout has it beside the package.
    """
    package = Path(str(files("adapter")))
    inside = package / "_shipped" / folder
    return inside if inside.is_dir() else package.parent / folder
