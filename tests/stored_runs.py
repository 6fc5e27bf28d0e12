"""Records a small run of each kind into tests/runs, and locks the classes that their snapshots hold.

Usage: python tests/stored_runs.py PREFIX
A folder that exists is left alone: a stored run shows what a release wrote, so it is never made again.
"""

import json
import os
import signal
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np

from bidlens import Adapter, Agent, Auctions, Fate, Goal, Limits, Market, Outcomes, Target
from bidlens.cli import main

RUNS = Path(__file__).parent / "runs"
SEGMENTS = {"exchange.segments.names": ["app", "web"], "exchange.segments.levels": [1, 0.7]}
SIMULATED = {
    "certified": ("uniform3", 9000, {"target.epsilon": 0.2}),
    "smooth": ("skewed4", 4000, {"target.guarantee": "smooth"}),
    "revealed": ("revealed-prices", 4000, {}),
    "participants": ("procurement", 3000, {"exchange.reveals": ["winner", "participants"]}),
    "dependence": ("uniform3", 6000, {"target.dependence": [0.2, 0.4]}),
    "private-vectors": ("private-vectors", 200, {}),
    "common-certified": ("common-value", 4000, {"target.epsilon": 0.3, "target.guarantee": "certified"}),
    "common-smooth": ("common-value", 3000, {"target.epsilon": 0.25, "target.guarantee": "smooth"}),
    "per-bidder": ("per-bidder", 1500, {}),
    "windows": ("uniform3", 1500, {"target.window": 500}),
    "segments": ("uniform3", 4000, SEGMENTS),
    "segment-windows": ("uniform3", 1500, SEGMENTS | {"target.window": 500}),
    "pruned": ("buyer", 3000, {"journal.keep_days": 1e-9, "limits.max_spend_per_day": 100}),
    "surplus": ("buyer", 1000, {}),
    "revenue": ("seller", 3000, {}),
}
RULES = {"min_price": 0, "max_price": 10, "tick": 0.1}
AGENTS = {
    "agent-curves": lambda: Agent(Market(**RULES), Target(epsilon=0.1)),
    "agent-buyer": lambda: Agent(
        Market(**RULES), goal=Goal(kind="surplus", horizon=2000), limits=Limits(max_spend=1500), reveals=[]
    ),
    "agent-seller": lambda: Agent(
        Market(**RULES, payment="none"), goal=Goal(kind="revenue", baseline=2), reveals=["revenue"]
    ),
}
LIVE = """
market = { min_price = 0, max_price = 10, tick = 0.1 }
goal = { kind = "surplus", value = 8 }
limits = { max_spend = 5000 }
daemon = { drain = 0 }
exchange = { adapter = "stored_runs:Live", reveals = [] }
"""
LIVE_AUCTIONS, LIVE_OPEN = 600, 40  # The last so many get no outcome before the kill


class Live(Adapter):
    """A live exchange with string ids. It kills its process with bids open; a restart is told that every bid won."""

    async def run(self, desk):
        ids = [f"lot-{number}" for number in range(LIVE_AUCTIONS)]
        if desk.offered:
            assert desk.bid(Auctions(ids)).repeated.all()
            desk.report(Outcomes(ids, [Fate.WON] * len(ids), paid=[0.1] * len(ids)))
            return
        for start in range(0, len(ids), LIVE_OPEN):
            await desk.demand()
            bids = desk.bid(Auctions(ids[start : start + LIVE_OPEN]))
            if start + LIVE_OPEN < len(ids):
                won = bids.prices >= np.random.default_rng(start).uniform(0, 6, len(bids))
                desk.report(Outcomes(bids.ids, np.where(won, Fate.WON, Fate.LOST), paid=bids.prices))
        signal.raise_signal(signal.SIGKILL)


def played(agent, batches, told=True):
    """Offer the agent so many batches of a small market, and return its last bids."""
    for batch in range(batches):
        random = np.random.default_rng(batch)
        rivals = np.sort(random.uniform(0, 7, (50, 2)))
        bids = agent.ask(Auctions(50, values=random.uniform(0, 9, 50).round(1), segments=["app", "web"] * 25))
        fates = np.where(bids.prices >= rivals[:, 1], Fate.WON, Fate.LOST)
        if told:
            agent.tell(Outcomes(bids.ids, fates, ["acme", "bolt"] * 25, revenue=np.fmax(rivals[:, 0], bids.prices)))
    return bids


def quotes(agent):
    prices = agent.quote(Auctions(18, values=np.arange(1, 19) / 2, segments=["app", "web", "new"] * 6))
    return np.nan_to_num(prices, nan=-1).tolist()


def command(*arguments):
    if not (child := os.fork()):
        sys.argv = ["bidlens", *map(str, arguments)]
        with suppress(SystemExit):
            main()
        os._exit(0)
    os.waitpid(child, 0)


def record(prefix):
    for module in ("bidlens.cli.running", "bidlens_adapters.simulated"):  # Once, and not in every fork
        import_module(module)
    commands = json.loads((RUNS / "commands.json").read_text())
    for name in [*SIMULATED, *AGENTS, "live"]:
        if (folder := RUNS / f"{prefix}-{name}").exists():
            continue
        if name in SIMULATED:
            scenario, auctions, overrides = SIMULATED[name]
            commands[folder.name] = scenario, (overrides := overrides | {"limits.max_auctions": auctions})
            command("run", scenario, "--out", folder, *(f"--set={k}={json.dumps(v)}" for k, v in overrides.items()))
        elif name in AGENTS:
            played(agent := AGENTS[name](), 12)
            played(agent, 1, told=False)
            agent.save(folder)
            if name != "agent-curves":
                (folder / "quotes.json").write_text(json.dumps(quotes(agent)))
        else:
            with tempfile.TemporaryDirectory() as scratch:
                Path(scratch, "live.toml").write_text(LIVE)
                command("run", Path(scratch, "live.toml"), "--out", folder)
                command("replay", folder, "--out", Path(scratch, "replayed"))
                (folder / "result.json").write_bytes(Path(scratch, "replayed", "result.json").read_bytes())
        for path in folder.iterdir():
            if path.name not in ("journal.sqlite", "journal.sqlite-wal", "result.json", "quotes.json"):
                path.unlink()
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(each)}" for name, each in commands.items())
    (RUNS / "commands.json").write_text(f"{{\n{lines}\n}}\n")
    sys.path.append(str(RUNS.parent / "journal"))
    import_module("schema").lock(sorted(RUNS.glob(f"{prefix}-*")))


if __name__ == "__main__":
    record(sys.argv[1])
