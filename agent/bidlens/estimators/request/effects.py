"""How far each level of a feature, or of a pair of features, moves the rivals' log price.

Effects come in *blocks*, one for each feature or pair. Those of a block share a normal prior whose variance is learned,
so a useless feature fades out. A pair starts with no variance: it gathers evidence, and counts once that is enough.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from bidlens.basics.arrays import Floats, Ints, Singles
from bidlens.estimators.request.compiled import LEVEL, SLOPE, SPREAD, Codes, kernels
from bidlens.estimators.request.layout import CodeLayout
from bidlens.estimators.request.link import Link
from bidlens.estimators.request.probes import Probes

KIND, FIRST, SECOND, HEIGHT, WIDTH, START = range(6)  # Columns of the table of blocks
MOST_PAIRS = 66
MOST_CELLS, _TRIAL_CELLS, _MOST_SPREADS = 2**15, 2**11, 2**8  # In a pair that counts, one on trial, and other blocks
# Variances are in squared widths of the rivals' noise, but for spreads.
_MARKET, _USUAL, _USUAL_DOUBT = 9.0, 0.1, 0.3
_SIGNIFICANT, _MOVED = 2.0, 2.5  # Standard errors at which a block counts, and at which its effects have moved
_STAYING, _NEWCOMER, _GROWTH = 0.5, 0.05, 1.5  # Standard errors to go on counting; the variance at first; its growth
_WANDER = 1e-6  # The share of its variance by which an effect drifts with each auction
_DRIFTS = 1e-8, 1e-6, 1e-3  # The least, first and greatest drift of the market's level with each auction
_TRIAL = 20_000  # Auctions after which the pairs that show nothing make way for others, where there are too many


@dataclass(frozen=True)
class EffectTable:
    """The effects that count, as they are needed for pricing.

    Attributes:
        blocks: As in `Effects`.
        priors: The variance of an effect that lies past its block.
        moments: (effect, 2): the mean and the variance.
    """

    blocks: Ints
    priors: Floats
    moments: Singles

    def summaries(self, layout: CodeLayout, codes: Codes, summaries: Floats) -> Floats:
        """The `summaries` of auctions with these `codes` under a `layout`, completed in place."""
        kernels().add_up(self.blocks, layout.bins, self.priors, self.moments, codes, summaries)
        return summaries


@dataclass(frozen=True)
class Effects:
    """A normal belief about each effect.

    Attributes:
        blocks: A row each: its kind, its two columns of codes, how many codes of each it has room for, and where its
            effects start. The first block is the market's level.
        priors: The variance of each block's effects.
        evidence: (effect, 3): the precision that the auctions give; that times the mean that they point to; and how
            far the squares of single surprises exceed what was expected, which is no sign of an effect.
        sizes: How many codes each column has shown.
        drift: The variance that the market's level gains with each auction.
        moved: The variance that the last auctions showed the effects to have gained beyond that.
        turn: Says which pairs are on trial.
    """

    blocks: Ints = field(default_factory=lambda: np.zeros((0, 6), np.int64))
    priors: Floats = field(default_factory=lambda: np.zeros(0))
    evidence: Singles = field(default_factory=lambda: np.zeros((0, 3), np.float32))
    sizes: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    drift: float = _DRIFTS[1]
    moved: float = 0.0
    turn: int = 0

    def table(self) -> EffectTable:
        """The posterior of the blocks that count."""
        used = np.flatnonzero(self.priors > 0)
        blocks, evidence = (
            self.blocks[used],
            np.concatenate([self.evidence[_cells(self.blocks[each])] for each in used]),
        )
        cells = blocks[:, HEIGHT] * blocks[:, WIDTH]
        blocks[:, START] = cells.cumsum() - cells
        variances = 1 / (np.repeat(1 / self.priors[used].astype(np.float32), cells) + evidence[:, 0])
        return EffectTable(blocks, self.priors[used], np.column_stack([evidence[:, 1] * variances, variances]))

    def arranged(self, layout: CodeLayout, codes: Codes, rebinned: list[int], seen: int, noise: float) -> "Effects":
        """The effects with room for more auctions.

        Args:
            layout: Theirs.
            codes: Theirs.
            rebinned: Columns whose codes have a new meaning, so that their blocks start afresh.
            seen: How many auctions came before.
            noise: The variance of the rivals' log price about its centre.
        """
        sizes = np.maximum(
            codes.max(axis=0) + 1, np.append(self.sizes, np.zeros(codes.shape[1] - len(self.sizes), int))
        )
        sizes = np.where(layout.bins > 0, layout.bins + 1, 2 ** np.ceil(np.log2(sizes)).astype(np.int64))
        turn = seen // _TRIAL
        used = self.blocks[(self.priors > 0) & (self.blocks[:, KIND] == LEVEL)]
        wanted = np.minimum(sizes[used[:, FIRST]] * sizes[used[:, SECOND]], MOST_CELLS)
        cramped = used[:, HEIGHT] * used[:, WIDTH] < wanted
        if np.array_equal(sizes, self.sizes) and not rebinned and turn == self.turn and not cramped.any():
            return self
        old = {tuple(block[:HEIGHT]): place for place, block in enumerate(self.blocks.tolist())}
        blocks = np.array(
            [
                (*key, *_shape(key, sizes, key in old and self.priors[old[key]] > 0), 0)
                for key in self._keys(layout, sizes, turn)
            ]
        )
        cells = blocks[:, HEIGHT] * blocks[:, WIDTH]
        blocks[:, START] = cells.cumsum() - cells
        priors, evidence = _usual(blocks) * noise, np.zeros((cells.sum(), 3), np.float32)
        for place, block in enumerate(blocks.tolist()):
            if (before := old.get(tuple(block[:HEIGHT]))) is not None and not {*block[1:3]} & {*rebinned}:
                was, priors[place] = self.blocks[before].tolist(), self.priors[before]
                height, width = min(was[HEIGHT], block[HEIGHT]), min(was[WIDTH], block[WIDTH])
                kept = self.evidence[_cells(was)].reshape(*was[HEIGHT:START], 3)[:height, :width]
                evidence[_cells(block)].reshape(*block[HEIGHT:START], 3)[:height, :width] = kept
        return replace(self, blocks=blocks, priors=priors, evidence=evidence, sizes=sizes, turn=turn)

    def updated(self, layout: CodeLayout, link: Link, codes: Codes, probes: Probes, summaries: Floats) -> "Effects":
        """The effects after auctions with these `codes` and `probes`, under a `layout` and a `link`.

        Each auction's entry of `summaries` is completed with what was believed just before its outcome was taken in.
        """
        evidence, fresh = self.evidence.copy(), np.zeros_like(self.evidence)
        model = (
            *link.arguments(layout.scale),
            link.slopes,
            self.blocks,
            layout.bins,
            self.priors,
            self.drift * link.noise,
        )
        kernels().learn(*model, codes, probes.ticks, probes.shares, probes.wins, evidence, fresh, summaries)
        return self._revised(evidence, fresh, len(codes), link.noise)

    def regressed(
        self, layout: CodeLayout, codes: Codes, readings: Floats, precisions: Floats, noise: float
    ) -> "Effects":
        """The effects after `readings` of their sum, with these `precisions`.

        Args:
            layout: The auctions'.
            codes: Theirs.
            readings: One for each.
            precisions: The inverse of each reading's variance.
            noise: The variance that sets the scale of the priors.
        """
        evidence, fresh = self.evidence.copy(), np.zeros_like(self.evidence)
        model = self.blocks, layout.bins, self.priors, self.drift * noise
        kernels("regression").regress(*model, codes, readings, precisions, evidence, fresh)
        return self._revised(evidence, fresh, len(codes), noise)

    def _revised(self, evidence: Singles, fresh: Singles, count: int, noise: float) -> "Effects":
        """With this `evidence`, and the variances that it calls for. `fresh` has the part from `count` new auctions."""
        sums = np.empty((len(self.blocks), 4))
        kernels().survey(self.blocks, self.priors, evidence, fresh, sums)
        priors = self._priors(sums[:, 0], sums[:, 1] / 2, noise)

        # Under a sound belief surprises cancel out. Where they pile up on the same effects, those have moved.
        excess, error = sums[:, 2], np.sqrt(2 * sums[:, 3])
        moves = np.maximum(excess - _MOVED * error, 0) / np.maximum(sums[:, 3], 1e-9) * (priors > 0)
        moves[1:] = np.minimum(moves[1:], priors[1:])
        kernels().loosen(self.blocks, moves + np.append(0, _WANDER * count * priors[1:]), evidence)
        lag = float(np.clip(excess[0] / max(error[0], 1e-9), -1, 3))
        drift = float(np.clip(self.drift * np.exp(0.5 * lag), _DRIFTS[0], _DRIFTS[2]))
        moved = float(moves[self.blocks[:, KIND] != SPREAD].sum())
        return replace(self, priors=priors, evidence=evidence, drift=drift, moved=moved)

    def forgotten(self, gain: float) -> "Effects":
        """With no evidence, and with variances for effects that are greater by this `gain`."""
        priors = self.priors * np.where(self.blocks[:, KIND] == SPREAD, 1, gain**2)
        return replace(self, priors=priors, evidence=np.zeros_like(self.evidence))

    def loosened(self, share: float, noise: float) -> "Effects":
        """As if every effect had moved by this `share` of its variance, and the market's level by the `noise`."""
        evidence = self.evidence.copy()
        kernels().loosen(self.blocks, np.append(noise, share * self.priors[1:]), evidence)
        return replace(self, evidence=evidence)

    def _priors(self, score: Floats, information: Floats, noise: float) -> Floats:
        """One step of Fisher scoring toward the variances under which the evidence is most likely."""
        usual, information = _usual(self.blocks) * noise, np.maximum(information, 1e-12)
        estimates = self.priors + score / 2 / information
        doubt = (usual > 0) / (_USUAL_DOUBT * noise) ** 2
        priors = (estimates * information + usual * doubt) / (information + doubt)
        signs, counts = estimates * np.sqrt(information), (usual > 0) | (self.priors > 0)
        # Blocks that overlap all see the same surprises, so they come in one at a time, and grow slowly.
        newcomer = int(np.where(counts, -np.inf, signs).argmax())
        counts &= (usual > 0) | (signs > _STAYING)
        counts[newcomer] |= signs[newcomer] > _SIGNIFICANT
        spreads = self.blocks[:, KIND] == SPREAD
        most = np.maximum(_GROWTH * self.priors, _NEWCOMER * np.where(spreads, 1, noise))
        priors = counts * priors.clip(self.priors / 3, np.minimum(most, np.where(spreads, 0.25, 25)))
        # A pair could stand in for its parts, and would then learn each of them again in every one of its cells.
        inherited, pairs = np.zeros(len(self.sizes)), (self.blocks[:, KIND] == LEVEL) & (self.blocks[:, SECOND] > 0)
        np.maximum.at(inherited, self.blocks[pairs, FIRST : SECOND + 1], priors[pairs, None] / 2)
        priors = np.maximum(priors, inherited[self.blocks[:, FIRST]] * (usual > 0))
        priors[0] = max(self.priors[0], usual[0])
        return np.where(priors > 1e-6 * noise, priors, 0)

    def _keys(self, layout: CodeLayout, sizes: Ints, turn: int) -> list[tuple[int, int, int]]:
        """The kind and the columns of each block."""
        coarse = layout.coarse.tolist()
        varied = [each for each in range(1, len(sizes)) if sizes[each] > 2 or (each > 5 and sizes[each] > 1)]
        paired = [each for each in varied if each + 1 not in coarse]
        keys = [(LEVEL, 0, 0), *((LEVEL, each, 0) for each in varied), *((SPREAD, each, 0) for each in paired)]
        keys += [(SLOPE, 0, each - 1) for each in coarse[2:] if each in varied]  # The link has the value and the floor.
        pairs = [(LEVEL, *pair) for pair in combinations(paired, 2)]
        if len(pairs) > MOST_PAIRS:
            held = dict(zip(map(tuple, self.blocks[:, :HEIGHT].tolist()), self.priors.tolist(), strict=True))
            weights = np.zeros(len(sizes))
            np.add.at(weights, self.blocks[:, FIRST], self.priors * (self.blocks[:, KIND] == LEVEL))
            # Pairs that count stay, then come those of the weightiest features, and the rest take turns.
            pairs.sort(key=lambda key: (-held.get(key, 0), -weights[key[1]] * weights[key[2]]))
            staying = 2 * MOST_PAIRS // 3
            waiting = sorted(pairs[staying:])
            start = turn * (MOST_PAIRS - staying) % len(waiting)
            pairs = pairs[:staying] + (waiting[start:] + waiting[:start])[: MOST_PAIRS - staying]
        return keys + pairs


def _cells(block: Ints | list[int]) -> slice:
    return slice(block[START], block[START] + block[HEIGHT] * block[WIDTH])


def _usual(blocks: Ints) -> Floats:
    """The variance that each block starts with."""
    single = (blocks[:, KIND] == SLOPE) | ((blocks[:, KIND] == LEVEL) & (blocks[:, SECOND] == 0))
    return np.append(_MARKET, _USUAL * single[1:] / max(np.count_nonzero(single) / 12, 1))


def _shape(key: tuple[int, int, int], sizes: Ints, counts: bool) -> tuple[int, int]:
    """A block's room. Levels are numbered as they come, so those that are cut off are mostly the rare ones."""
    kind, height, width = key[0], int(sizes[key[1]]), int(sizes[key[2]])
    if kind != LEVEL:
        return min(height, _MOST_SPREADS), 1
    while width > 1 and height * width > (MOST_CELLS if counts else _TRIAL_CELLS):
        height, width = (height // 2, width) if height > width else (height, width // 2)
    return height, width
