"""The two arms of a run with a control share, and where its gain lies, as panels."""

from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import amount, confidence
from bidlens.answers.panels import Panel
from bidlens.answers.schema import Arms
from bidlens.answers.tabular import Table
from bidlens.answers.uplift import figure_and_range, rests_on, uplift_of
from bidlens.basics.text import one_line
from bidlens.goals.experiment.findings import GroupUplift

_MOST_SHOWN = 16


def arms_panel(result: Estimates) -> Panel | None:
    """What each arm of the `result` bid in, spent and earned."""
    if not uplift_of(result) or not (found := result.section(Arms)):
        return None
    pays = not result.rules.selling
    rows = [
        [name, f"{arm.auctions:,}", *[amount(arm.spend)] * pays, amount(arm.earned)]
        for name, arm in (("The agent's prices", found.arms.treated), ("The baseline", found.arms.control))
    ]
    return Panel("By arm", table=Table(["Arm", "Auctions", *["Spend"] * pays, "Earned"], rows))


def groups_panel(result: Estimates) -> Panel | None:
    """The gain in the `result`'s larger segments and levels."""
    if not (uplift := uplift_of(result)) or not uplift.groups:
        return None
    rows = [
        [one_line(f"{each.feature}: {each.level}"), f"{each.auctions:,}", *figure_and_range(each)]
        for each in _largest(uplift.groups)
    ]
    notes = [
        f"These ranges hold all together, at {confidence(result)} confidence. Each counts from when its auctions "
        f"were seen to be common. {rests_on(uplift)}"
    ]
    return Panel("Where the gain is", table=Table(["Auctions with", "Treated", "Uplift", "Range"], rows), notes=notes)


def _largest(groups: list[GroupUplift]) -> list[GroupUplift]:
    """The largest levels of each feature, so that one with few levels does not crowd out the rest."""
    features = dict.fromkeys(each.feature for each in groups)
    most = max(_MOST_SHOWN // len(features), 2)
    return [each for name in features for each in [group for group in groups if group.feature == name][:most]]
