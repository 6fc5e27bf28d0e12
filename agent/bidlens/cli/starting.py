"""`init` and `scenarios`."""

import json
from importlib.resources import files
from pathlib import Path

from bidlens.auction.adapter import adapter_class
from bidlens.auction.scenario_file import bundled_scenarios
from bidlens.auction.settings import suggestion
from bidlens.basics.files import write_atomically
from bidlens.errors import InputError

_AIMS = {
    "curves": """\
[target]
epsilon = 0.05             # The largest error in any rival's curve ...
gamma = 0.1                # ... at prices that win at least this often
delta = 0.05               # The chance that any band misses the truth
guarantee = "certified"    # Or "smooth": far fewer auctions, but the bands rest on a model of the curves""",
    "surplus": """\
[goal]
kind = "surplus"           # Bid to earn the most: each win's value, less its price
value = 6.0                # What a win is worth, where an auction brings no value of its own
stop = "never"             # Or "settled", to end once more auctions would not change the advice
# horizon = 1_000_000      # Spread max_spend over this many offered auctions.""",
    "revenue": """\
[goal]
kind = "revenue"           # Set the reserve that earns the most
baseline = 0.0             # The reserve in use today ...
control = 0.05             # ... which this share of auctions keeps, so that the gain can be measured
stop = "never"             # Or "settled", to end once more auctions would not change the advice""",
}
_TRIAL_AUCTIONS = "200_000"  # An earning goal on a simulator would otherwise never end.


def init(file: Path, adapter: str, goal: str = "curves") -> None:
    """Write a commented scenario to start from.

    Args:
        file: Where; "-" prints it.
        adapter: The adapter's name, or `module:Class`.
        goal: "curves", "surplus" or "revenue".

    Raises:
        InputError: If the file exists, or the adapter or the goal is unknown.
    """
    kind, selling = adapter_class(adapter, "--adapter"), goal == "revenue"
    if goal not in _AIMS:
        raise InputError(f"--goal: there is no goal '{goal}'; {suggestion(goal, list(_AIMS))}")
    keys = kind.example or "".join(
        f"{name} = ...\n" if field.is_required() else f"# {name} = {json.dumps(field.default, default=str)}\n"
        for name, field in kind.settings_class.model_fields.items()
    )
    text = files("bidlens.cli").joinpath("scenario.toml.in").read_text("utf-8")
    text = text.format(
        least=0.01 if kind.live and not selling else 0.0,  # Exchanges refuse a bid of zero.
        payment='"none"' if selling else '"first-price"',
        ties='"rival"' if selling else '"us"',  # A bid that equals the floor buys the item.
        per=kind.price_per,
        aim=_AIMS[goal],
        cap="" if kind.live and not selling else "# ",
        count="# max_auctions = 2_000_000" if kind.live or goal == "curves" else f"max_auctions = {_TRIAL_AUCTIONS}",
        adapter=json.dumps(adapter),
        keys=keys.replace('reveals = ["winner"] ', 'reveals = ["revenue"]') if selling else keys,
    )
    if str(file) == "-":
        print(text, end="")
        return
    if file.exists():
        raise InputError(f"{file}: already exists; name another file")
    write_atomically(file, text)
    print(
        f"Wrote {file}. Edit it, then:\n  bidlens plan {file}\n  "
        f"bidlens run {file} --out runs/first{' --dry-run' * kind.live}"
    )


def scenarios(name: str | None) -> None:
    """List the bundled scenarios, or print the one called `name`.

    Raises:
        InputError: If none has that name.
    """
    bundled = bundled_scenarios()
    if name is None:
        for each, path in bundled.items():
            print(f"{each:<17}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}")
    elif name in bundled:
        print(bundled[name].read_text("utf-8"), end="")
    else:
        raise InputError(f"no bundled scenario is named '{name}'; {suggestion(name, list(bundled))}")
