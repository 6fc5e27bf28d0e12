"""Learners for a buyer, behind one interface: `ask(rows)` gives prices, and `tell(rows, prices, won)` learns.

The peers see the same values, segments and floors as bidlens does. Each works on the bid's strength, a signed log.
"""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.special import expit

WARM_UP = 100  # Auctions with random bids, before a peer that fits a model has one


class Peer:
    """Ticks, floors and the value are respected for every peer, and a budget is paced by dual descent."""

    def __init__(self, course, seed):
        self.course, self.market, self.random = course, course.market, np.random.default_rng(seed)
        self.segments = np.zeros(len(course), int) if course.segments is None else course.segments
        self.left, self.shading = course.budget or np.inf, 1.0
        # The share of the value that is bid, or where the lowest bid wins, the multiple of the cost.
        self.shares = np.linspace(0.03, 0.99, 49) if self.market.direction > 0 else np.linspace(1.5, 1.01, 49)

    def ask(self, rows):
        market, values = self.market, self.course.values[rows] * self.shading
        ticks = np.rint(market.positions(self.prices(rows, values))).astype(int)
        floors = 0 if self.course.floors is None else np.ceil(market.positions(self.course.floors[rows])).astype(int)
        ticks = np.minimum(np.maximum(ticks, floors), np.minimum(market.affordable_ticks(values), market.top))
        return np.where((ticks >= floors) & (market.prices(ticks) <= self.left), market.prices(ticks), np.nan)

    def tell(self, rows, prices, won):
        if not len(rows):
            return
        if self.course.budget:
            rate, spent = max(self.left, 1e-9) / (len(self.course) - rows[0]), prices @ won
            step = 0.15 / (1 + rows[0] / 500) + 0.005
            self.shading = min(self.shading * np.exp(-step * np.clip(spent / len(rows) / rate - 1, -1, 1)), 1)
            self.left -= spent
        self.learn(rows, prices, won)

    def strength(self, prices):
        return self.market.direction * np.log(prices + self.market.tick / 2)

    def best(self, values, prices, chances):
        gains = self.market.direction * (values[:, None] - prices) * chances
        return np.broadcast_to(prices, gains.shape)[np.arange(len(values)), gains.argmax(axis=1)]


class Fitted(Peer):
    """A model of the win rate, refitted to the latest `window` bids whenever they have grown by a tenth, or `every`.

    With `context` it also sees the value. It then needs bids that vary apart from the value, so it shakes them.
    """

    def __init__(self, course, seed, window, context):
        super().__init__(course, seed)
        self.window, self.context, self.seen, self.count, self.due, self.model = window, context, [], 0, WARM_UP, None

    def prices(self, rows, values):
        if self.model is None:
            return values * self.random.choice(self.shares, len(rows))
        shake = np.ptp(self.shares) * 0.05 * self.random.standard_normal(len(rows))
        return self.greedy(rows, values) * np.exp(shake * self.context)

    def learn(self, rows, prices, won):
        self.seen.append(np.array([rows, self.strength(prices), won]))
        self.count += len(rows)
        if self.count >= self.due:
            self.seen = [np.hstack(self.seen)[:, -self.window :]]
            self.due = self.count + min(self.count / 10, self.every)
            rows, strengths, won = self.seen[0]
            self.fit(rows.astype(int), strengths, won)

    def log_values(self, rows):
        return (self.strength(self.course.values[rows]) - self.strength(self.course.values[0])) * self.context


class Logistic(Fitted):
    """Greedy on a logistic curve in the log price, with a ridge offset for each segment."""

    every = 1000
    settings = tuple(product((5000, 100_000), (False, True)))

    def fit(self, rows, strengths, won):
        count = self.segments.max() + 1
        dense = np.column_stack([np.ones(len(rows)), strengths, self.log_values(rows)])
        labels, prior = self.segments[rows], np.array([1e-3, 1e-2, 1e-1])
        line, offsets = self.model or (np.zeros(3), np.zeros(count))
        for _ in range(2 if self.model else 6):  # Newton's method, with the offsets eliminated
            chances = expit(dense @ line + offsets[labels])
            weights, errors = chances * (1 - chances), won - chances
            own = np.bincount(labels, weights, count) + 0.5
            pulls = np.bincount(labels, errors, count) - 0.5 * offsets
            mixed = sparse.coo_array((weights, (labels, np.arange(len(rows)))), (count, len(rows))) @ dense
            hessian = dense.T * weights @ dense + np.diag(prior) - mixed.T / own @ mixed
            step = np.linalg.solve(hessian, dense.T @ errors - prior * line - mixed.T @ (pulls / own))
            line, offsets = line + step, offsets + ((pulls - mixed @ step) / own).clip(-2, 2)
        self.model = line, offsets

    def greedy(self, rows, values):
        (line, offsets), prices = self.model, values[:, None] * self.shares
        levels = line[0] + line[2] * self.log_values(rows) + offsets[self.segments[rows]]
        return self.best(values, prices, expit(levels[:, None] + max(line[1], 0.3) * self.strength(prices)))


class Boosted(Fitted):
    """LightGBM, monotone in the price, with the segment as a category. One bid in twenty explores."""

    every = 5000
    settings = ((20_000, False), (100_000, True))

    def fit(self, rows, strengths, won):
        import lightgbm

        options = {"objective": "binary", "monotone_constraints": [1, 0, 0], "num_leaves": 12, "learning_rate": 0.2}
        table = lightgbm.Dataset(
            np.column_stack([strengths, self.log_values(rows), self.segments[rows]]), won, categorical_feature=[2]
        )
        self.model = lightgbm.train(options | {"verbose": -1, "num_threads": 1, "min_data_in_leaf": 20}, table, 40)
        self.grid = np.unique(np.quantile(strengths, np.linspace(0, 1, 100), method="nearest"))
        self.cells = np.unique(np.quantile(self.log_values(rows), (np.arange(12) + 0.5) / 12))
        self.curves = {}

    def greedy(self, rows, values):
        cells = np.abs(self.log_values(rows)[:, None] - self.cells).argmin(axis=1)
        keys = list(zip(self.cells[cells].tolist(), self.segments[rows].tolist(), strict=True))
        if new := list(set(keys) - set(self.curves)):
            table = np.column_stack([np.tile(self.grid, len(new)), np.repeat(new, len(self.grid), axis=0)])
            self.curves |= zip(new, self.model.predict(table, num_threads=1).reshape(len(new), -1), strict=True)
        prices = np.exp(self.market.direction * self.grid) - self.market.tick / 2
        best = self.best(values, prices, np.array([self.curves[key] for key in keys]))
        return np.where(self.random.random(len(rows)) < 0.05, values * self.random.choice(self.shares, len(rows)), best)


class Thompson(Peer):
    """MABWiser's Thompson sampling of each arm's win rate. Arms are prices, or with `relative`, shares of the value."""

    settings = ((False,), (True,))

    def __init__(self, course, seed, relative):
        from mabwiser.mab import MAB, LearningPolicy

        super().__init__(course, seed)
        low, high = np.quantile(course.values[:WARM_UP], [0.2, 0.95])
        ends = (low / 10, high * 0.7) if self.market.direction > 0 else (high * 1.3, low)
        self.relative, self.arms = relative, self.shares[::3] if relative else np.geomspace(*ends, 30)
        self.bandit = MAB(list(range(len(self.arms))), LearningPolicy.ThompsonSampling(), seed=seed)
        self.bandit.fit([0], [0])

    def prices(self, rows, values):
        draws = self.bandit.predict_expectations(np.zeros((len(rows), 1)))
        chances = np.array([list(each.values()) for each in (draws if isinstance(draws, list) else [draws])])
        self.units = dict(zip(rows.tolist(), values if self.relative else np.ones(len(rows)), strict=True))
        return self.best(values, self.arms * (values[:, None] if self.relative else 1), chances)

    def learn(self, rows, prices, won):
        shares = prices / [self.units[row] for row in rows.tolist()]
        self.bandit.partial_fit(np.abs(shares[:, None] - self.arms).argmin(axis=1), won.astype(int))


class Cats(Peer):
    """Vowpal Wabbit's CATS, which picks a share of the value from the value's band and the segment."""

    settings = ((8, 0.07, 0.05),)  # The best of six that were tried on 20,000 ad auctions

    def __init__(self, course, seed, actions, bandwidth, epsilon):
        from vowpalwabbit import Workspace

        super().__init__(course, seed)
        self.model = Workspace(
            f"--cats {actions} --bandwidth {bandwidth} --min_value 0 --max_value 1 --epsilon {epsilon} "
            f"--random_seed {seed} --coin --quiet"
        )

    def prices(self, rows, values):
        bands = np.floor(2 * np.log(self.course.values[rows] + self.market.tick)).astype(int)
        texts = [f"| band{band} segment{label}" for band, label in zip(bands, self.segments[rows], strict=True)]
        drawn = [self.model.predict(text) for text in texts]
        self.asked = dict(zip(rows.tolist(), zip(texts, drawn, values, strict=True), strict=True))
        return values * np.interp([action for action, _ in drawn], [0, 1], self.shares[[0, -1]])

    def learn(self, rows, prices, won):
        for row, price, gained in zip(rows.tolist(), prices, won, strict=True):
            text, (action, density), value = self.asked[row]
            self.model.learn(f"ca {action:.5f}:{-abs(1 - price / value) * gained:.5f}:{density:.5f} {text}")


PEERS = {"Greedy logistic": Logistic, "LightGBM": Boosted, "MABWiser": Thompson, "VW CATS": Cats}
