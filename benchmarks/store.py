"""The journal: disk and memory under retention, and reopening after an upgrade or a kill."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import bidlens
from bidlens.daemon.heartbeat import last_beat
from harness import main, table
from support.processes import measured, python, started, wait_until

AUCTIONS = int(os.environ.get("AUCTIONS", 3_000_000))  # The short run; the long one has ten times as many
CASES = {  # Each with a size limit, in bytes for each auction of the short run, that the short run already reaches
    "Buyer": ("buyer", 8, {}),
    "Seller": ("seller", 3, {"goal.stop": "never"}),
    "Windows": ("uniform3", 2.5, {"target.window": AUCTIONS // 120}),
}


def arguments(name, folder, overrides):
    return ["run", name, "--out", folder, *(f"--set={key}={value}" for key, value in overrides.items())]


def retention():
    """The whole folder's size at the end, and the process's peak memory."""

    def sizes(name, overrides):
        with tempfile.TemporaryDirectory() as folder:
            _, memory = measured("bidlens", *arguments(name, folder, overrides))
            return sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6, memory

    def row(label):
        name, allowed, overrides = CASES[label]
        overrides = overrides | {"journal.keep_megabytes": (megabytes := allowed * AUCTIONS / 1e6)}
        short, long = (sizes(name, overrides | {"limits.max_auctions": each * AUCTIONS}) for each in (1, 10))
        figures = (f"{short[k]:.1f} | {long[k]:.1f} | {long[k] / short[k]:.2f}" for k in (0, 1))
        return label, f"{megabytes:g}", *figures

    at = f"at {AUCTIONS / 1e6:g} M", f"At {AUCTIONS / 1e5:g} M", "Ratio"
    table(["Run", "`keep_megabytes`", f"Disk MB {at[0]}", *at[1:], f"Peak memory MB {at[0]}", *at[1:]], map(row, CASES))


_REOPEN = """
import sys, time
from pathlib import Path
from bidlens import Context, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.run import Run
Run(make_adapter(Context(load_scenario(sys.argv[1], eval(sys.argv[3])), 0, Path(sys.argv[2]))))
print(time.process_time())
"""


def upgrade():
    """CPU seconds from starting Python to where the next bid could leave, after half a million auctions or so.

    The upgrade halves a learner's memory.
    """

    def seconds(name, folder, overrides, release):
        def once():
            with tempfile.TemporaryDirectory() as scratch:
                copy = shutil.copytree(folder, Path(scratch, "run"))
                environment = os.environ | {"PYTHONPATH": f"{release}:{os.environ.get('PYTHONPATH', '')}"}
                command = [sys.executable, "-c", _REOPEN, name, copy, repr(overrides)]
                return float(subprocess.check_output(command, env=environment))

        return min(once() for _ in range(3))

    def row(label):
        name, _, overrides = CASES[label]
        overrides = overrides | {"limits.max_auctions": 10**12}
        figures = []
        for stop in (signal.SIGTERM, signal.SIGKILL):
            with tempfile.TemporaryDirectory() as folder:
                with started(python("bidlens", *arguments(name, folder, overrides))) as process:
                    wait_until(lambda at=Path(folder): (last_beat(at) or [{}])[0].get("offered", 0) > 500_000, 200)
                    process.send_signal(stop)
                    with suppress(subprocess.TimeoutExpired):
                        process.communicate(timeout=60)
                figures += [seconds(name, folder, overrides, release) for release in (today, later)]
        return label, *(f"{each:.2f}" for each in figures), f"{max(figures) / figures[0]:.2f}"

    with tempfile.TemporaryDirectory() as later:
        today = Path(bidlens.__file__).parents[1]
        tracker = shutil.copytree(today / "bidlens", Path(later, "bidlens")) / "estimators/landscape/tracker.py"
        tracker.write_text(tracker.read_text() + "\n_MEMORY //= 2\n")
        header = ["Run", "Stopped", "Stopped and upgraded", "Killed", "Killed and upgraded", "Worst ratio"]
        table(header, map(row, CASES))


if __name__ == "__main__":
    main(retention, upgrade)
