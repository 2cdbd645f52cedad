"""Starting one of this package's modules as a child process."""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path


def start_module(
    name: str, descriptors: Sequence[int], arguments: Iterable[object] = ()
) -> subprocess.Popen[bytes]:
    """Run the module with these open files, whose numbers precede its further arguments."""
    # The child must import the same code as the daemon, so the folder that holds `adapter` comes
    # first on its path. The working directory might hold other code, and is left out: `filter`
    # drops the "" that stands for it in `sys.path`, and -P stops Python adding it.
    path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
    return subprocess.Popen(
        [sys.executable, "-P", "-m", name, *map(str, (*descriptors, *arguments))],
        pass_fds=descriptors,
        env=os.environ | {"PYTHONPATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        # A crashing library's output may quote a bid, and is not JSON like the log.
        stderr=subprocess.DEVNULL,
    )
