"""The commands' arguments and help."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bidlens.cli.advise_command import advise
from bidlens.cli.arguments import Folder, Json, Names, Out, Sets, Source
from bidlens.cli.export_command import export
from bidlens.cli.fit_command import backtest, fit
from bidlens.cli.table_options import FOR_HISTORY, Flags, with_table_options

app = typer.Typer(
    help="Learn how rivals bid in a repeated sealed-bid auction while seeing only who won, and earn from it.\n\n"
    "Start with `bidlens demo`. Exit status: 0 done, 2 bad input, 3 stopped short of the target, 1 a fault.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("bidlens"))
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Out = Path("bidlens-demo"),
    live: Annotated[
        bool, Option("--live", help="Watch it on a page, bidding over MQTT through an embedded broker.")
    ] = False,
) -> None:
    """Learn a bundled market beside its truth, and earn in two more, as a buyer and as a seller."""
    from bidlens.cli import demos

    raise typer.Exit(demos.live_demo(out) if live else demos.demo(out))


@app.command()
@with_table_options(FOR_HISTORY)
def run(
    scenarios: Annotated[
        list[str],
        Argument(metavar="SCENARIO...", help="TOML files or bundled names. With several, each gets a subfolder."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the journal, result.json and report.html.")],
    seed: Annotated[
        int, Option(min=0, max=2**63 - 1, metavar="N", help="Seeds the order of prices, and any simulator.")
    ] = 0,
    sets: Sets = None,
    watch: Annotated[
        bool, Option("--watch", help="After the target, keep a trickle of probes, and relearn if the market changes.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Connect, hear offers for up to ten seconds, and send no bid.")
    ] = False,
    max_spend: Annotated[
        float | None, Option(min=0, metavar="MONEY", help="One cap over all the scenarios, beside their own.")
    ] = None,
    monitor: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Serve /healthz, /metrics, /status and the dashboard.")
    ] = None,
    history: Annotated[
        Names, Option(metavar="LOG", help="Learn from these past auctions first, once. The options below describe it.")
    ] = None,
    *,
    table: Flags,
) -> None:
    """Learn until the target is met, or earn. The same command resumes."""
    from bidlens.cli import running

    if table and not history:
        raise typer.BadParameter(f"--{next(iter(table)).replace('_', '-')} describes the table of --history; give one")
    if dry_run:
        if watch or monitor or max_spend is not None or history:
            raise typer.BadParameter("--watch, --monitor, --max-spend and --history do not apply to a dry run")
        raise typer.Exit(running.dry(scenarios, seed, sets or []))
    raise typer.Exit(running.run(scenarios, out, seed, sets or [], watch, max_spend, monitor, history or (), table))


@app.command()
def replay(
    folder: Annotated[str, Argument(metavar="DIR", help="A run's folder, or `recorded-run` for the bundled one.")],
    out: Out,
) -> None:
    """Rebuild the result from a recorded run, with no exchange."""
    from bidlens.cli import folders

    raise typer.Exit(folders.replay(folder, out))


@app.command()
def status(folder: Folder, as_json: Json = False) -> None:
    """Show phase, progress and spend. Safe while the run is live."""
    from bidlens.cli import folders

    folders.status(folder, as_json)


@app.command()
def retire(
    scenario: Source,
    replica: Annotated[str, Argument(help="Its id, as `bidlens status` shows it.")],
    spent: Annotated[
        float | None, Option(help="All that the exchange has billed it and may still bill. By default, its lease.")
    ] = None,
    sets: Sets = None,
) -> None:
    """Tell a fleet that one of its replicas will never run again."""
    from bidlens.cli import retiring

    retiring.retire(scenario, sets or [], replica, spent)


@app.command()
def plan(
    scenario: Source,
    sets: Sets = None,
    guess: Annotated[
        str | None,
        Option(
            "--from",
            metavar="DIR|SCENARIO",
            help="Take the rivals from an earlier result, or from a simulated scenario.",
        ),
    ] = None,
    budget: Annotated[
        float | None,
        Option(min=0, metavar="MONEY", help="Show the accuracy that this buys. Default: limits.max_spend."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Predict auctions and spend, before any money moves."""
    from bidlens.cli import planning

    planning.plan(scenario, sets or [], guess, budget, as_json)


@app.command()
def exchange(
    scenario: Source,
    url: Annotated[
        str,
        Option("--url", metavar="URL", help="mqtt://HOST:PORT of a broker, or http://HOST:PORT of an OpenRTB bidder."),
    ],
    sets: Sets = None,
    seed: Annotated[
        int | None, Option(min=0, metavar="N", help="Seeds the bids and the faults. Default: a new one each time.")
    ] = None,
    topic: Annotated[str | None, Option(help="MQTT: the topic. Default: bidlens.")] = None,
    broker: Annotated[bool, Option("--broker", help="MQTT: also run an embedded broker at the URL.")] = False,
    batch: Annotated[
        int | None, Option(metavar="N", help="Auctions a message. Default: 500 over MQTT, 1 over HTTP.")
    ] = None,
    rate: Annotated[float | None, Option(metavar="N", help="The most auctions a second.")] = None,
    auctions: Annotated[int | None, Option(metavar="N", help="Offer no more than this many.")] = None,
    delay: Annotated[float, Option(metavar="SECONDS", help="The mean delay of an outcome.")] = 0,
    loss: Annotated[float, Option(metavar="SHARE", help="Outcome messages that are dropped.")] = 0,
    repeats: Annotated[float, Option(metavar="SHARE", help="Messages that are sent twice.")] = 0,
    reorder: Annotated[
        float, Option(metavar="SHARE", help="Outcome messages that are held back behind later ones.")
    ] = 0,
) -> None:
    """Serve a simulated market over a live protocol. Ctrl-C prints the exchange's own book."""
    from bidlens.cli import running

    options: dict[str, Any] = {"topic": topic, "broker": broker, "batch": batch, "rate": rate, "auctions": auctions}
    options |= {"delay": delay, "loss": loss, "repeats": repeats, "reorder": reorder}
    running.exchange(
        scenario, sets or [], url, seed, {key: value for key, value in options.items() if value is not None}
    )


app.command()(fit)
app.command()(backtest)


@app.command()
def report(folder: Folder) -> None:
    """Write report.html again."""
    from bidlens.cli import folders

    folders.report(folder)


app.command()(export)
app.add_typer(advise, name="advise")


@app.command()
def init(
    file: Annotated[Path, Argument(help="Where to write; - is standard output.")] = Path("scenario.toml"),
    adapter: Annotated[str, Option(help="simulated, recorded, http, mqtt, openrtb, or any other.")] = "simulated",
    goal: Annotated[str, Option(help="curves, surplus or revenue.")] = "curves",
) -> None:
    """Write a commented scenario to start from."""
    from bidlens.cli import starting

    starting.init(file, adapter, goal)


@app.command()
def scenarios(name: Annotated[str | None, Argument(help="Print this one.")] = None) -> None:
    """List the bundled scenarios."""
    from bidlens.cli import starting

    starting.scenarios(name)
