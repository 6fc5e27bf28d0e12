"""When a range of dependence leaves the rivals' curves too open for the target, and whether to buy them anyway."""

from collections.abc import Sequence

from bidlens.estimators.dependence.view import too_wide
from bidlens.estimators.view import View, listens

_BUSY = 0.2  # Of the busiest rival's auctions: a run that cannot meet its target does not wait for rarer ones
_EMPTY = 0.25  # A band whose half-width can never fall under this is not worth the auctions
_SURE = 10_000  # Auctions: enough to be sure of that, and for a rough estimate


def foreseen(views: Sequence[View]) -> str | None:
    """Why these unfinished `views` will not meet the target, as soon as their spread alone seems to exceed it."""
    view = _most_open(_busy(views))
    return (
        too_wide(view.spread, view.target)
        if view and view.spread and view.spread.widest > view.target.epsilon
        else None
    )


def given_up(views: Sequence[View]) -> str | None:
    """The same, once the run should end.

    The curves for the middle of the range are usually worth having, so that is when they are precise. If the bands
    around them would say next to nothing and the auctions cost money, it is much sooner.
    """
    busy = _busy(views)
    if not (view := _most_open(busy)) or not (spread := view.spread):
        return None
    empty = spread.widest > max(_EMPTY, view.target.epsilon) and view.stratum.auctions >= _SURE
    if (empty and not listens(view.stratum)) or all(each.dependent.precise for each in busy):
        return too_wide(spread, view.target)
    return None


def _busy(views: Sequence[View]) -> list[View]:
    most = max((view.stratum.auctions for view in views), default=0)
    return [view for view in views if view.target.copula and view.stratum.auctions >= _BUSY * most]


def _most_open(views: Sequence[View]) -> View | None:
    return max(views, key=lambda view: view.spread.widest if view.spread else 0, default=None)
