"""Other people's programs that tests run, and the files that are shipped for them."""

import os
import shutil
from pathlib import Path

import pytest

DEPLOY = Path(__file__).parents[2] / "deploy"


def program(name):
    """Return the program's path. Without it the test is skipped, or in CI it fails."""
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    return found or (pytest.fail if os.environ.get("CI") else pytest.skip)(
        f"{name} is not installed"
    )
