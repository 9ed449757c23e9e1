"""A PostgreSQL server of the tests' own."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

AS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0
PASSWORD = "Tr0ub@dor/&3"


@contextmanager
def new_server(require):
    """The address of a new server on loopback. PostgreSQL refuses to run as root."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    require(found[0], "PostgreSQL's server is not installed")
    programs, user = Path(found[0]).resolve().parent, "nobody" if AS_ROOT else None
    with (
        tempfile.TemporaryDirectory(dir="/tmp" if user else None) as name,
        socket.socket() as probe,
    ):
        folder = Path(name)
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        (folder / "password").write_text(PASSWORD, encoding="ascii")
        for path in (folder, folder / "password") if user else ():
            shutil.chown(path, user)

        def run(program, *arguments):
            command = [programs / program, "-D", folder / "data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run(
            "initdb",
            "-Uactuary",
            "-Ascram-sha-256",
            "--pwfile=password",
            "-EUTF8",
            "--no-locale",
            "-N",
        )
        options = f"-h 127.0.0.1 -p {port} -k '' -F"
        run("pg_ctl", "-o", options, "-l", "log", "--wait", "start")
        try:
            yield f"postgresql://actuary:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")
