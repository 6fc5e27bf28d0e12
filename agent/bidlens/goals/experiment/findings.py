"""What a result says of the comparison with the baseline, and what the operator is told of it."""

from dataclasses import replace
from math import isnan, nan

from msgspec import Struct

from bidlens.auction.alerts import Alert
from bidlens.basics.text import counted
from bidlens.estimators.backtest import Backtest
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Assumption, Findings, Section
from bidlens.evidence import holdout as line
from bidlens.evidence.earnings import is_paid
from bidlens.goals.experiment.state import Experiment
from bidlens.policy.split import baseline_tick

_SEPARATE = Assumption(
    "The uplift takes outcomes to be true as reported, and rivals to bid in each auction as they would have if our "
    "other auctions had been priced otherwise."
)
_UNCHANGED = Assumption("The comparison in shadow takes the rivals to have bid as they did, whatever we asked.")
_FALLEN_BACK = Alert(
    "fallen-back",
    "Fallen back",
    "The agent's prices earned less than the baseline, so every auction now keeps its baseline. The agent goes on "
    "learning. To try it again, resume with another goal.control.",
)
_NO_BASELINES = (
    "No auction has brought a baseline, so there is nothing to compare with. Give each auction the price that your "
    "present bidder would have bid, or set goal.baseline to one price for all."
)
_OUTSPENT = "The baseline is spending its budget faster than the agent, which flatters it until that budget is gone."


class ByArm(Struct, frozen=True):
    """An amount of money in the `control` arm and in the `treated` one."""

    control: float
    treated: float


class GroupUplift(Struct, frozen=True):
    """As `Uplift`, for the auctions with one `level` of one `feature`, from when that was seen to be common."""

    feature: str
    level: str
    estimate: float
    range: tuple[float, float]
    gain: float
    gain_range: tuple[float, float]
    auctions: int
    control_auctions: int


class Uplift(Struct, frozen=True):
    """The auctions at the agent's prices, against what the same auctions would have earned at the baseline.

    Attributes:
        estimate: The relative gain; NaN until the baseline has earned something.
        range: Its limits, infinite while the baseline may have earned nothing.
        gain: The gain in money.
        gain_range: Its limits.
        auctions: How many were offered in the treated arm.
        control_auctions: How many kept the baseline.
        baseline: That price; NaN if auctions brought their own.
        cap: The ranges are proved for prices up to this, for each unit; NaN where earnings need no cap.
        excess: What each arm earned beyond that, as far as it was stated.
        fallen_back: Whether the range showed a loss, after which every auction kept its baseline.
        rests_on: What must be said beside the figures, in sentences.
        groups: The larger segments and levels. Their ranges hold all together.
    """

    estimate: float
    range: tuple[float, float]
    gain: float
    gain_range: tuple[float, float]
    auctions: int
    control_auctions: int
    baseline: float
    cap: float
    excess: ByArm | None
    fallen_back: bool
    rests_on: str | None
    groups: list[GroupUplift]


class Compared(Section, frozen=True):
    """The `uplift` of a run with a control share."""

    uplift: Uplift


def with_experiment(findings: Findings, experiment: Experiment, config: RunConfig) -> Findings:
    """A goal's `findings` under this `config`, and what the `experiment` adds to them."""
    goal, warnings = config.goal, [alert.detail for alert in alerts_of(experiment, config)]
    if experiment.contradicted:
        warnings.append(
            f"{experiment.contradicted:,} outcomes contradict our price: a trade at a worse price than ours, or a "
            "rival's bid on the wrong side of it. They count as reported. Check the units and market.price_per."
        )
    without = experiment.offered - experiment.own_baselines
    if (goal.control or goal.shadow) and experiment.own_baselines and without:
        tick = baseline_tick(config.market, goal)
        taken = "a pass" if tick < 0 else config.market.show(tick)
        warnings.append(f"{counted(without, 'auction')} brought no usable baseline. It was taken to be {taken}.")
    if unbounded := experiment.shadow.unbounded:
        warnings.append(f"The comparison leaves out {counted(unbounded, 'auction')} whose earnings nothing limits.")
    findings = replace(findings, warnings=[*findings.warnings, *warnings])
    if not (goal.control or goal.shadow) or experiment.lacks_baselines(config):
        return findings
    section = Backtest(experiment.shadow.evaluation(config)) if goal.shadow else Compared(_uplift(experiment, config))
    assumptions = [*findings.assumptions, _UNCHANGED if goal.shadow else _SEPARATE]
    return replace(findings, sections=(*findings.sections, section), assumptions=assumptions)


def alerts_of(experiment: Experiment, config: RunConfig) -> list[Alert]:
    """What the operator of a run with this `config` should know of the `experiment`."""
    if experiment.lacks_baselines(config):
        meanwhile = "every auction is a pass" if config.goal.shadow else "no auction is held out"
        return [Alert("no-baselines", "No baselines", f"{_NO_BASELINES} Until then, {meanwhile}.")]
    return [_FALLEN_BACK] * experiment.fallen_back


def _uplift(experiment: Experiment, config: RunConfig) -> Uplift:
    market, tick = config.market, baseline_tick(config.market, config.goal)
    whole = _figures(experiment, config, 0, ("", ""))
    groups = [_figures(experiment, config, k, group.label(config)) for k, group in enumerate(experiment.groups, 1)]
    treated, control, _ = (experiment.holdout.sums[0, :, line.EXCESS] / market.price_per).round(9).tolist()
    cap = experiment.cap if is_paid(market) and market.payment != "first-price" else nan
    excess = ByArm(control, treated)
    return Uplift(
        whole.estimate,
        whole.range,
        whole.gain,
        whole.gain_range,
        whole.auctions,
        whole.control_auctions,
        baseline=nan if experiment.own_baselines or tick < 0 else market.price(tick),
        cap=cap,
        excess=excess,
        fallen_back=experiment.fallen_back,
        rests_on=" ".join(_provisos(experiment, config, cap, excess)),
        groups=sorted((each for each in groups if each.auctions), key=lambda each: -each.auctions),
    )


def _figures(experiment: Experiment, config: RunConfig, group: int, label: tuple[str, str]) -> GroupUplift:
    found, per = experiment.gain(config, group), config.market.price_per
    treated, control, _ = experiment.holdout.sums[group, :, line.AUCTIONS].tolist()
    money = found.amount_range[0] / per, found.amount_range[1] / per
    return GroupUplift(
        *label, found.share, found.share_range, found.amount / per, money, round(treated), round(control)
    )


def _provisos(experiment: Experiment, config: RunConfig, cap: float, excess: ByArm) -> list[str]:
    capped, selling, sentences = not isnan(cap), config.market.selling, []
    void, silent, unpriced = experiment.holdout.sums[0, : line.SCALED, line.VOID : line.CENTRES].sum(axis=0).round()
    if capped:
        sentences.append(
            f"The range is proved with each sale capped at a price of {cap:,.10g}. A rare sale far above that, which "
            "only one of the two prices would get, could change the gain."
        )
    if excess.control or excess.treated:
        beyond = "Sales brought a further" if capped else "Prices that the rules do not allow added"
        sentences.append(
            f"{beyond} {excess.treated:,.2f} at the agent's prices and {excess.control:,.2f} in the control group; "
            "the estimate includes that, and the range is widened to it."
        )
    if unpriced:
        unknown = ", and what they brought above the cap is unknown" * capped
        caveat = "The estimate counts each at the price that we set, which can put it far off."
        sentences.append(f"{unpriced:,.0f} trades did not state their price{unknown}. {caveat}")
    if silent:
        sentences.append(f"{silent:,.0f} outcomes never came; the range allows for any, and the estimate for no trade.")
    if not selling:
        sentences.append("Surplus is by the values given, and a pass or a void auction earns nothing.")
    elif void:
        sentences.append(f"{void:,.0f} void auctions count as unsold.")
    if not selling and (config.limits.max_spend is not None or config.limits.max_spend_per_day):
        sentences.append(
            "Each arm has its own share of the budget. The baseline passes once its share is spent, so a present "
            "bidder that paces itself may do better than it."
        )
    return sentences + [_OUTSPENT] * (experiment.outspent(config) and not experiment.fallen_back)
