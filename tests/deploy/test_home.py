"""TLS to PostgreSQL from a service whose home folder is closed, as by systemd's ProtectHome."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.authority import Authority
from tests.support.daemons import amend
from tests.support.postgres import Server
from tests.support.programs import DEPLOY

# Root may read any folder. So the process gives that up, once it has loaded all that it needs.
CONNECT = """
import os, sys
from pathlib import Path
import adapter.store.postgres
from adapter.service.config.settings import load_settings
from adapter.service.config.storage import database_of, explain_open_errors

settings = load_settings(Path(sys.argv[1]))
database = database_of(settings)
if os.getuid() == 0:
    os.setuid(65534)
with explain_open_errors(settings), database.engine.connect():
    pass
"""


def test_home_is_the_data_folder_in_the_unit_and_in_the_image():
    unit = (DEPLOY / "tieline.service").read_text()
    (state,) = re.findall("^StateDirectory=(.*)", unit, re.MULTILINE)
    assert f"\nEnvironment=HOME=/var/lib/{state}\n" in unit
    assert f" HOME=/var/lib/{state} " in (DEPLOY.parent / "Dockerfile").read_text()


@pytest.mark.slow
def test_tls_needs_a_home_that_can_be_read_and_the_error_says_so(configure, cleanup):
    server = cleanup.enter_context(Server())
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    folder.chmod(0o755)
    authority = Authority(folder, "ca")
    certificate = authority.issue("database")
    certificate.chmod(0o600)
    if os.getuid() == 0:
        shutil.chown(certificate, "nobody")
    for name, value in ("ssl_cert_file", certificate), ("ssl_key_file", certificate), ("ssl", "on"):
        server.execute(f"ALTER SYSTEM SET {name} = '{value}'")
    server.crash()
    server.start()
    url = f"{server.new_database()}?sslmode=verify-full&sslrootcert={authority.path}"
    config = amend(configure("hu-hr-daily"), url)
    (folder / "closed").mkdir(0)

    def connect(home):
        command, environment = (
            [sys.executable, "-c", CONNECT, config],
            os.environ | {"HOME": str(home)},
        )
        return subprocess.run(command, env=environment, capture_output=True, text=True).stderr

    assert "Permission denied; set HOME" in connect(folder / "closed/tieline")
    assert connect(folder) == ""
