"""A backtest as people read it: first in money, then by feature and over time."""

from collections.abc import Callable, Sequence

from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import amount, between, change, earnings_name
from bidlens.answers.panels import Panel
from bidlens.answers.schema import FromTable
from bidlens.answers.tabular import Table
from bidlens.basics.text import counted, one_line
from bidlens.estimators.backtest import Backtest, Earned, Evaluation, GroupEarnings

WINS_ONLY = (
    "A log of wins and losses alone cannot prove a gain from shading, however long it is: any lower bid might have "
    "lost. Log the minimum bid to win (to_win), or run with a control group (goal.control)."
)
_UNDECIDED = (
    "The log cannot tell whether our prices gain. Log the best rival bid (to_win), or every bid, or run with a "
    "control group (goal.control)."
)


def backtest_of(result: Estimates) -> Evaluation | None:
    """The comparison, if the `result` is that of a backtest."""
    found = result.section(Backtest)
    return found.backtest if found and result.section(FromTable) else None


def money_panel(result: Estimates, found: Evaluation) -> Panel:
    """What was `found` in all, for this `result`."""
    what = earnings_name(result)
    over, exact = f"in {what}, over {counted(found.auctions, 'auction')}", found.range[0] == found.range[1]
    facts = {"The log": f"Its own prices earned {_ranged(found.logged_range)} {over}."}
    if not found.own_prices:
        asked = "has no reserves, and with none earned" if what != "surplus" else "has no bids of ours, so it earned"
        facts["The log"] = f"It {asked} {_ranged(found.logged_range)} {over}."
    facts["Ours"] = f"Would have earned {_ranged(found.range)}, against the same rival bids."
    if found.own_prices or what != "surplus":  # To beat not bidding at all is no gain over anyone's bidder.
        facts["Gain"] = _gain(found)
    if not exact:
        gain = found.estimate / found.logged - 1 if found.logged > 0 else None
        facts["Estimate"] = (
            f"{amount(found.estimate)}{'' if gain is None else f' ({change(gain)})'}, which is not proven."
        )
        undecided = "under 0.1%" if 0 < found.undecided < 0.001 else f"{found.undecided:.1%}"
        facts["Undecided"] = f"In {undecided} of the auctions, the log cannot tell the result at our price."
        facts["Model"] = found.model
    names = {"fixed": fixed_rule(result, found), "baseline": "The baseline"}
    for rule, earned in found.others.items():
        estimate = f", and by the estimate {amount(earned.estimate)}" * (earned.range[0] < earned.range[1])
        facts[rule.capitalize()] = f"{names[rule]} would have earned {_ranged(earned.range)}{estimate}."
    if checked := found.calibration:
        stated, won = (", ".join(f"{getattr(each, key):.0%}" for each in checked.levels) for key in ("chance", "won"))
        facts["Tenders"] = (
            f"`advise tender` priced {checked.tenders:,} tenders for their rivals, each from earlier ones. Its bids "
            f"were given {checked.advised.chance:.0%} on average and won {checked.advised.won:.0%}; they were to earn "
            f"{amount(checked.expected)} and earned {amount(checked.earned)}. Bids that were given {stated} won {won}."
        )
    unproven = [] if found.gain_range[0] > 0 or exact else [WINS_ONLY if found.wins_only else _UNDECIDED]
    return Panel("Backtest", facts, notes=[WINS_ONLY] if found.wins_only else unproven * (found.gain_range[1] > 0))


def shadow_panel(result: Estimates) -> Panel | None:
    """The same comparison for a `result` in shadow, whose log is that of the run itself."""
    if not result.goal.shadow or not (found := result.section(Backtest)):
        return None
    title = "In shadow"
    if not found.backtest.auctions:
        return Panel(title, {"Shadow": "Every auction keeps its baseline. None has had an outcome yet."})
    panel = money_panel(result, found.backtest)
    facts = {"Shadow": "Every auction keeps its baseline. The log is the run's own record of those prices."}
    return Panel(title, facts | panel.facts, notes=panel.notes)


def fixed_rule(result: Estimates, found: Evaluation) -> str:
    """The name of the fixed rule in what was `found` for this `result`."""
    share = f"{100 * (found.fixed_share or 0):g}%"
    if result.rules.selling:
        return f"A reserve at {share} of the unsold item's worth (0 unless given)"
    return f"Bidding {share} of the {'value' if result.rules.winner == 'highest' else 'cost'}"


def share_table(heading: str, shares: Sequence[GroupEarnings]) -> Table:
    """The earnings on these `shares` of the auctions, whose labels stand under the `heading`."""
    rows = [
        [one_line(each.label), f"{each.auctions:,}", amount(each.logged), _cell(each.ours), _cell(each.fixed)]
        for each in shares
    ]
    return Table([one_line(heading), "Auctions", "The log", "Ours", "Fixed share"], rows)


def _gain(found: Evaluation) -> str:
    low, high = found.gain_range
    shares = [end / found.logged for end in found.gain_range] if found.logged == found.logged_range[1] > 0 else None
    size = _ranged(found.gain_range) + (f" ({_ranged(shares, change)})" if shares else "")
    verdict = "a proven gain" if low > 0 else "a proven loss" if high < 0 else "no proven gain"
    return f"{size}: {verdict} on this log."


def _ranged(ends: Sequence[float], show: Callable[[float], str] = amount) -> str:
    return show(ends[0]) if ends[0] == ends[1] else between(ends, show)


def _cell(earned: Earned) -> str:
    exact = earned.range[0] == earned.range[1]
    return amount(earned.estimate) if exact else f"about {amount(earned.estimate)}\n{between(earned.range)}"
