"""Runs a module or a script in a fork of a process that has the libraries loaded, which saves a second a command."""

import multiprocessing
import os
import runpy
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from subprocess import CompletedProcess

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "bidlens.cli.folders",
        "bidlens.cli.running",
        "bidlens.daemon.monitor",
        "bidlens.goals.curves.goal",
        "bidlens.goals.revenue.goal",
        "bidlens.goals.segments.goal",
        "bidlens.goals.surplus.goal",
        "bidlens.goals.windows.goal",
        "bidlens_adapters.mqtt",
        "bidlens_adapters.openrtb",
        "bidlens_adapters.simulated",
        "scipy.optimize",
        "scipy.stats",
    ]
)


def _main(module, arguments, cwd, environment, outputs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    multiprocessing.set_start_method(None, force=True)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    sys.argv = [module, *arguments]
    if module.endswith(".py"):
        sys.path.insert(0, str(Path(module).parent))
        runpy.run_path(module, run_name="__main__")
    else:
        runpy.run_module(module, run_name="__main__")


@contextmanager
def forked(module, *arguments, cwd=None, outputs=(os.devnull, os.devnull)):
    """The running process, which is killed at the end of the block if it has not ended."""
    settings = (module, [str(each) for each in arguments], cwd or Path.cwd(), {**os.environ}, outputs)
    (process := _CONTEXT.Process(target=_main, args=settings)).start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def run_forked(module, arguments, cwd=None, timeout=120):
    """Like `subprocess.run` of `python -m module`, with its output captured as text."""
    with tempfile.NamedTemporaryFile() as out, tempfile.NamedTemporaryFile() as err:
        outputs = [out.name, err.name]
        with forked(module, *arguments, cwd=cwd, outputs=outputs) as process:
            process.join(timeout)
            if process.exitcode is None:
                raise TimeoutError(f"{module} {arguments} took over {timeout} s")
        return CompletedProcess(arguments, process.exitcode, *(Path(path).read_text("utf-8") for path in outputs))
