"""A test that each outcome's rate at each price stays the same over time (docs/method/windows.md)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Floats
from bidlens.evidence.counts import UNNAMED, Counts

FALSE_ALARM = 0.01
_MOST_BLOCKS = 40
_PLAUSIBLE = np.log(2 / 0.01)  # How far a cut's evidence may fall short of the best: a 99% range for one sudden change
_USEFUL_WINDOW = 25_000  # Gives a band of about ±0.08 from wins and losses
_SHORTEST_WINDOW = 100


@dataclass(frozen=True)
class Block:
    """The `counts` of a stretch of the run that began after `start` auctions."""

    start: int
    counts: Counts


@dataclass(frozen=True)
class Change:
    """A difference between earlier and later auctions at the same prices.

    Attributes:
        after: How many auctions came before the cut that shows it best.
        rose: Subjects that win more often than they did, the clearest first.
        fell: Those that win less often.
        earliest: A sudden change came after at least this many auctions.
        latest: And after at most this many.
        size: By how much the clearest subject's chance of winning changed, on average over the prices.
    """

    after: int
    rose: list[int]
    fell: list[int]
    earliest: int
    latest: int
    size: float

    @property
    def when(self) -> str:
        """The range, in words that can follow "after about N auctions"."""
        return f"between auctions {self.earliest + 1:,} and {self.latest:,}"


def offer_window(change: Change) -> str:
    """A sentence that offers `target.window`, at a size that the market outlasted before this `change`."""
    size = max(min(int(float(f"{change.after / 2:.1g}")), _USEFUL_WINDOW), _SHORTEST_WINDOW)
    return f"To follow a market that moves, set target.window, for example to {size}."


def find_change(blocks: Sequence[Block], analysis: int, false_alarm: float = FALSE_ALARM) -> Change | None:
    """Compare before and after every boundary, price by price.

    Args:
        blocks: In order of time.
        analysis: Counts the calls on this run, from 1.
        false_alarm: The chance that any call finds a change in a steady market.

    Returns:
        The clearest change, if one is beyond noise.
    """
    if len(blocks) < 2:
        return None
    blocks = _merged(blocks)
    surplus, variance, weight = _contrasts([block.counts for block in blocks])
    evidence = surplus**2 / (2 * variance + 2 * np.abs(surplus) / 3 + 1e-12)  # Bernstein's exponent
    threshold = np.log(2 * evidence.size * analysis * (analysis + 1) / false_alarm)
    if evidence.max() < threshold:
        return None
    at = int(evidence.max(axis=1).argmax())
    changed = [int(subject) for subject in np.argsort(-evidence[at]) if evidence[at, subject] >= threshold]
    rose = [subject for subject in changed if surplus[at, subject] > 0]
    # The change may lie anywhere inside the blocks on either side of a plausible cut.
    cuts = np.flatnonzero(evidence[:, changed[0]] >= evidence.max() - _PLAUSIBLE)
    return Change(
        blocks[at + 1].start,
        rose,
        [subject for subject in changed if subject not in rose],
        blocks[cuts[0]].start,
        blocks[cuts[-1] + 2].start if cuts[-1] + 2 < len(blocks) else _end(blocks),
        float(abs(surplus[at, changed[0]]) / weight[at]),
    )


def _end(blocks: Sequence[Block]) -> int:
    """Where the last block ends. Counts may hold only a share of the auctions, such as those that revealed a bid."""
    sizes = [int(block.counts.auctions.sum()) for block in blocks]
    return blocks[-1].start + round(sizes[-1] * max((blocks[-1].start - blocks[0].start) / max(sum(sizes[:-1]), 1), 1))


def _merged(blocks: Sequence[Block]) -> list[Block]:
    """Join the neighbours that are shortest for their age, which keeps recent changes sharp."""
    kept = list(blocks)
    while len(kept) > _MOST_BLOCKS:
        starts = np.array([each.start for each in kept])
        at = int(np.argmin((starts[2:] - starts[:-2]) / (starts[-1] - starts[:-2] + 1)))
        kept[at : at + 2] = [Block(kept[at].start, kept[at].counts + kept[at + 1].counts)]
    return kept


def _contrasts(blocks: Sequence[Counts]) -> tuple[Floats, Floats, Floats]:
    """By cut and subject, the wins after the cut beyond their due, and their variance; by cut, their scale."""
    ticks = np.unique(np.concatenate([counts.ticks for counts in blocks]))
    rivals = max(counts.rivals for counts in blocks)
    aligned = [counts.at(ticks, rivals) for counts in blocks]
    sizes = np.cumsum([each.auctions for each in aligned], axis=0)
    unsure = np.cumsum([[each.unknown, each.table[:, UNNAMED]] for each in aligned], axis=0)
    hits = np.cumsum([each.hits for each in aligned], axis=0)
    total = np.maximum(sizes[-1], 1)
    early = (sizes[:-1] / total)[:, None]
    is_rival = (np.arange(rivals + 1) > 0)[:, None]
    masked = unsure[:, None, 0] + is_rival * unsure[:, None, 1]
    # Missing outcomes and unnamed winners are placed so as to explain the surplus away.
    excess = (early * hits[-1] - hits[:-1]).sum(axis=2)
    could_add = (early * (masked[-1] - masked[:-1])).sum(axis=2)
    could_remove = ((1 - early) * masked[:-1]).sum(axis=2)
    surplus = (excess - could_remove).clip(0) + (excess + could_add).clip(max=0)
    rate = np.clip(0.5, hits[-1] / total, (hits[-1] + masked[-1]) / total)
    weights = early * (1 - early) * total
    variance = (weights * rate * (1 - rate) * total / np.maximum(total - 1, 1)).sum(axis=2)
    return surplus, variance, weights.sum(axis=(1, 2))
