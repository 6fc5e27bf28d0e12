"""Child processes for the benchmarks and the tests, on loopback only."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
_MEASURING = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(status, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {seconds} s")
        time.sleep(0.03)
    return found


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def python(module, *arguments):
    return [sys.executable, "-m", module, *map(str, arguments)]


@contextmanager
def started(command, port=None, **options):
    """The process is killed at the end of the block if it is still running."""
    with subprocess.Popen(
        command, **{"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True, **options}
    ) as process:
        try:
            if port:
                wait_until(lambda: is_listening(port))
            yield process
        finally:
            process.kill()


def mosquitto(folder, port, *settings):
    lines = [
        f"listener {port} 127.0.0.1",
        "allow_anonymous true",
        "persistence false",
        "set_tcp_nodelay true",
        "user root",
        *settings,
    ]
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    return started([MOSQUITTO, "-c", folder / "mosquitto.conf"], port)


def measured(module, *arguments):
    """Seconds and peak megabytes. A child's peak counts its parent's memory, so a small process stands between."""
    began, command = time.perf_counter(), python(module, *arguments)
    status, kilobytes = map(int, subprocess.check_output([sys.executable, "-c", _MEASURING, *command]).split())
    if status not in (0, 3):
        raise subprocess.CalledProcessError(status, command)
    return time.perf_counter() - began, kilobytes / 1024
