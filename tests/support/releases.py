"""Running other releases of Tieline: an earlier one from git, or a later one made by editing."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from msgspec.structs import replace

from adapter.documents.context import Context
from adapter.service.config.market import own_conventions
from adapter.service.old_releases.reader import OldReader
from tests.support.daemons import CheckedDaemon

ROOT = Path(__file__).parents[2]
COMMITS = {
    "0.1.0": "147659013efec1eb3d2f73079a207fe05c35988c",
    "0.2.1": "7eb3b21e4c52b89b3feef80c14932fcd22392def",
}


class Release:
    """A release's source in a folder, which is run as a child process."""

    def __init__(self, folder):
        self.folder = folder
        self.environment = os.environ | {"PYTHONPATH": str(folder), "TIELINE_REFERENCE": ""}

    def run(self, *arguments):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            command,
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=200,
        )

    def tieline(self, *arguments):
        return self.run("-m", "adapter", *arguments)


def released(version, folder):
    packed = subprocess.run(["git", "archive", COMMITS[version]], cwd=ROOT, capture_output=True)
    if packed.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"this clone lacks release {version}"
        )
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as files:
        files.extractall(folder, filter="data")
    return Release(folder)


class OldDaemon(CheckedDaemon):
    """A daemon of an earlier release, whose source is unpacked beside its settings."""

    release = "0.2.1"

    def start(self):
        self.source = old = released(self.release, self.config.with_name("release"))
        self._spawn(cwd=old.folder, env=old.environment)

    def __exit__(self, *_):
        self.kill()


def edited(folder, *edits):
    """Copy this release, and apply each edit: (file below adapter/, old text, new text)."""
    shutil.copytree(ROOT / "adapter", folder / "adapter")
    for name in "config", "mappings", "schemas":
        (folder / name).symlink_to(ROOT / name)
    for name, old, new in edits:
        path = folder / "adapter" / name
        assert old in path.read_text(), (name, old)
        path.write_text(path.read_text().replace(old, new))
    return Release(folder)


def read_as_before(amendment, data, context=None):
    """Read a document as a release would that has every amendment but this one."""
    own = own_conventions(None)
    then = replace(own, amendments=tuple(set(own.amendments) - {amendment}))
    return OldReader(then, None).read(data, context or Context())
