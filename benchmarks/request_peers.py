"""A simulated ad market with many features, a real one, and other learners for both. `request_model.py` runs them.

Auctions are first-price, come 200 at a time, and show only win or loss. On the simulated market the score is expected
surplus over that of the best bid under each request's true curve. On the file the true curve is unknown, so it is
realised surplus over a clairvoyant's, who pays each price exactly: far lower for everyone.
"""

import csv
import math
from dataclasses import dataclass, replace

import numpy as np

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes

BATCH = 200
_Z = np.linspace(-8, 8, 8001)
_PHI = np.array([0.5 * math.erfc(-z / math.sqrt(2)) for z in _Z])


@dataclass
class Log:
    """Requests in order. Money is in whole ticks, and a bid wins if it is at least the price."""

    columns: dict  # name -> integer codes
    value: np.ndarray
    floor: np.ndarray
    price: np.ndarray
    top: int
    tick: float
    truth: tuple | None = None  # The rivals' log mean, log deviation and chance of absence

    def surplus(self, bids):
        """Expected where the truth is known, else realised. A bid of 0 is a pass."""
        won = bids >= self.price
        if self.truth:
            mean, deviation, absent = self.truth
            won = absent + (1 - absent) * np.interp((np.log(np.maximum(bids, 1)) - mean) / deviation, _Z, _PHI)
        return (self.value - bids) * won * (bids >= self.floor)

    def part(self, rows):
        columns = {name: column[rows] for name, column in self.columns.items()}
        truth = self.truth and (self.truth[0][rows], self.truth[1][rows], self.truth[2])
        return replace(
            self, columns=columns, value=self.value[rows], floor=self.floor[rows], price=self.price[rows], truth=truth
        )

    def best(self):
        if not self.truth:
            return np.maximum(self.value - self.price, 0)
        best = np.zeros(len(self.value))
        for share in np.linspace(0, 1, 101):
            best = np.maximum(best, self.surplus(np.round(self.floor + share * np.maximum(self.value - self.floor, 0))))
        return best


def simulated(count, seed):
    """5,000 Zipf domains. The price is max(floor, lognormal); in 10% of auctions no rival comes. A tick is a cent."""
    random = np.random.default_rng(seed)

    def zipf(kinds):
        weights = 1 / np.arange(1, kinds + 1)
        return random.choice(kinds, count, p=weights / weights.sum())

    def effect(deviation, *codes):
        return random.normal(0, deviation, [code.max() + 1 for code in codes])[codes]

    domain, exchange, size, device, geo = map(zipf, (5000, 5, 6, 3, 30))
    hour = np.arange(count) * 72 // count % 24  # Three days
    slot = effect(0.5, domain) + effect(0.35, size) + effect(0.2, domain, size)
    level = slot + effect(0.25, exchange) + effect(0.2, device) + effect(0.3, geo)
    level += effect(0.2, exchange, size) + effect(0.15, device, geo)
    drift = 0.15 * np.sin(2 * np.pi * hour / 24) + random.normal(0, 0.2 / count**0.5, count).cumsum()
    mean, deviation, absent = np.log(200) + level + drift, 0.5 * np.exp(effect(0.2, exchange)), 0.1
    floor = np.round(110 * np.exp(0.7 * slot + effect(0.4, domain, size)), -1)  # Set for each slot, to ten cents
    floor = np.where(effect(1, domain, exchange) > -0.25, floor, 0).clip(1, 2000)  # 60% have one
    value = (450 * np.exp(0.4 * level + random.normal(0, 0.45, count))).clip(max=5000)
    rival = np.ceil(np.exp(random.normal(mean, deviation))) * (random.random(count) > absent)
    columns = {
        "domain": domain,
        "exchange": exchange,
        "size": size,
        "device": device,
        "geo": geo,
        "hour": hour,
        "floor": codes(floor),
    }
    return Log(columns, value, floor, np.maximum(floor, rival), 5000, 0.01, (mean, deviation, absent))


def recorded(path, seed):
    """iPinYou's won impressions in their order, with made-up values around 150."""
    with open(path) as file:
        rows = [row | {"hour": row["time"][11:13]} for row in csv.DictReader(file)]
    columns = {name: codes([row[name] for row in rows]) for name in ("exchange", "size", "visibility", "hour", "floor")}
    floor, price = (np.array([float(row[name]) for row in rows]).clip(1) for name in ("floor", "price"))
    value = (150 * np.random.default_rng(seed).lognormal(0, 0.4, len(rows))).clip(max=300)
    return Log(columns, value, floor, np.maximum(floor, price), 300, 1)


def codes(labels):
    return np.unique(labels, return_inverse=True)[1]


class Peer:
    """Bids the best of a grid from the floor to the value, by `chances`. Some bids are moved at random, to explore."""

    grid, explore = np.linspace(0, 0.95, 39), 0.1

    def __init__(self, log, seed):
        self.log, self.random = log, np.random.default_rng(seed)

    def bid(self, rows):
        value, floor = self.log.value[rows, None], self.log.floor[rows, None]
        prices = np.round(floor + self.grid * np.maximum(value - floor, 0))
        bids = prices[np.arange(len(rows)), ((value - prices) * self.chances(rows, prices)).argmax(axis=1)]
        moved = self.random.random(len(rows)) < max(self.explore, 1 - rows[0] / 2000)
        bids = np.minimum(np.round(bids * self.random.lognormal(0, 0.3 * moved)), np.floor(value[:, 0]))
        return np.where(value[:, 0] > floor[:, 0], np.maximum(bids, floor[:, 0]), 0)


class Logistic(Peer):
    """logit P(win) = hashed weights of the features and their pairs + a slope in log bid. Online, by AdaGrad."""

    bits, rate, damping = 20, 0.3, 10

    def __init__(self, log, seed):
        super().__init__(log, seed)
        single = [column.astype(np.uint64) for column in log.columns.values()]
        pairs = [a * np.uint64(1 << 20) + b for k, a in enumerate(single) for b in single[:k]]
        keys = np.column_stack([key + np.uint64(k << 40) for k, key in enumerate(single + pairs)])
        hashed = (keys * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - self.bits)).astype(np.int32) + 4
        self.slots = np.column_stack([np.tile(np.arange(4, dtype=np.int32), (len(keys), 1)), hashed])
        self.scales = np.array([1.0] * len(single) + [0.3] * len(pairs))
        self.weights, self.squares = np.zeros(2**self.bits + 4), np.zeros(2**self.bits + 4)
        self.weights[0], self.centre = 1.5, np.log(np.median(log.value[:BATCH]) / 2)

    def inputs(self, rows, bids):
        dense = np.log(bids), np.log(self.log.value[rows] / 2), np.log(self.log.floor[rows] + np.exp(self.centre))
        return np.column_stack(
            [*(x - self.centre for x in dense), np.ones(len(rows)), np.tile(self.scales, (len(rows), 1))]
        )

    def level(self, rows):
        """The logit at the central price."""
        return (self.weights[self.slots[rows]] * self.inputs(rows, np.full(len(rows), np.exp(self.centre)))).sum(axis=1)

    def chances(self, rows, prices):
        return 1 / (1 + np.exp(-self.level(rows)[:, None] - self.weights[0] * (np.log(prices) - self.centre)))

    def learn(self, rows, bids, won):
        for part in np.array_split(np.arange(len(rows)), 4):
            errors = self.chances(rows[part], bids[part, None])[:, 0] - won[part]
            gradients = (errors[:, None] * self.inputs(rows[part], bids[part])).ravel()
            slots, which = np.unique(self.slots[rows[part]].ravel(), return_inverse=True)
            self.squares[slots] += np.bincount(which, gradients**2)
            self.weights[slots] -= (
                self.rate * np.bincount(which, gradients) / np.sqrt(self.damping + self.squares[slots])
            )
            self.weights[0] = max(self.weights[0], 0.2)


class LightGBM(Peer):
    """P(win), monotone in the bid. It is refitted whenever the data have grown by 30%."""

    grid = np.linspace(0, 0.77, 12)

    def __init__(self, log, seed):
        super().__init__(log, seed)
        self.table = np.column_stack([log.value, log.floor, *log.columns.values()]).astype(np.float32)
        self.seen, self.model, self.due = [], None, 2 * BATCH

    def inputs(self, rows, bids):
        return np.column_stack([bids, bids / self.log.value[rows], self.table[rows]])

    def chances(self, rows, prices):
        if self.model is None:
            return prices / self.log.value[rows, None]
        inputs = self.inputs(np.repeat(rows, prices.shape[1]), prices.ravel())
        return self.model.predict(inputs, num_threads=1).reshape(prices.shape)

    def learn(self, rows, bids, won):
        import lightgbm

        self.seen.append((rows, bids, won))
        if len(rows) and rows[-1] >= self.due:
            rows, bids, won = map(np.concatenate, zip(*self.seen, strict=True))
            inputs, self.due = self.inputs(rows, bids), 1.3 * rows[-1]
            settings = {
                "objective": "binary",
                "learning_rate": 0.15,
                "num_leaves": int(np.clip(len(rows) // 1000, 4, 31)),
            }
            settings |= {"monotone_constraints": [1, 1] + [0] * (inputs.shape[1] - 2), "num_threads": 1, "verbose": -1}
            data = lightgbm.Dataset(inputs, won, categorical_feature=list(range(4, inputs.shape[1])))
            self.model = lightgbm.train(settings, data, 80)


class Fixed(Peer):
    """Half the value, or the floor."""

    def bid(self, rows):
        value, floor = self.log.value[rows], self.log.floor[rows]
        return np.where(value > floor, np.maximum(np.round(value / 2), floor), 0)

    def learn(self, rows, bids, won):
        pass


class Wabbit(Peer):
    """Vowpal Wabbit's logistic regression on the features and their pairs, with the logistic peer's numbers."""

    options, bid_scale = "--adaptive --invariant -l 0.4", 3  # The best of five that were tried on another seed

    def __init__(self, log, seed):
        from vowpalwabbit import Workspace

        super().__init__(log, seed)
        self.model = Workspace(f"--loss_function logistic -b 22 -q pp --quiet {self.options}")
        self.centre = np.log(np.median(log.value[:BATCH]) / 2)

    def text(self, row, bid):
        log, levels = self.log, [f"{name}={column[row]}" for name, column in self.log.columns.items()]
        numbers = np.log([bid, log.value[row] / 2, log.floor[row] + np.exp(self.centre)]) - self.centre
        dense = f"bid:{self.bid_scale * numbers[0]:.4f} value:{numbers[1]:.4f} floor:{numbers[2]:.4f}"
        return f"|n {dense} |f {' '.join(levels)} |p:0.3 {' '.join(levels)}"

    def chances(self, rows, prices):
        middle = np.exp(self.centre)
        levels = np.array([self.model.predict(self.text(row, middle)) for row in rows])
        slope = max(self.model.predict(self.text(rows[0], middle * np.e)) - levels[0], 0.2)
        return 1 / (1 + np.exp(-levels[:, None] - slope * (np.log(prices) - self.centre)))

    def learn(self, rows, bids, won):
        for row, bid, gained in zip(rows, bids, won, strict=True):
            self.model.learn(f"{1 if gained else -1} {self.text(row, bid)}")


class Bidlens:
    """Default settings. It always sees the value and the floor, and every other column as text unless it is `blind`."""

    def __init__(self, log, seed, blind=False):
        market = Market(min_price=log.tick, max_price=log.top * log.tick, tick=log.tick)
        self.agent = Agent(market, goal=Goal(kind="surplus"), reveals=[], seed=seed, saveable=False)
        self.blind = blind
        self.face(log)

    def face(self, log):
        self.log = log
        self.texts = {
            name: column.astype(str).astype(object) for name, column in log.columns.items() if name != "floor"
        }

    def auctions(self, rows):
        values, floors = self.log.value[rows] * self.log.tick, self.log.floor[rows] * self.log.tick
        features = None if self.blind else {name: texts[rows].tolist() for name, texts in self.texts.items()}
        return Auctions(len(rows), values=values, floors=floors, features=features)

    def bid(self, rows):
        self.bids = self.agent.ask(self.auctions(rows))
        return np.nan_to_num(np.round(self.bids.prices / self.log.tick))

    def learn(self, rows, bids, won):
        self.agent.tell(Outcomes(self.bids.ids[self.bids.placed], np.where(won, Fate.WON, Fate.LOST)))


def play(log, learner):
    """Every bid that the `learner` makes, in ticks."""
    bids = np.zeros(len(log.value))
    for start in range(0, len(bids), BATCH):
        rows = np.arange(start, min(start + BATCH, len(bids)))
        bids[rows] = learner.bid(rows)
        rows = rows[bids[rows] > 0]
        learner.learn(rows, bids[rows], bids[rows] >= log.price[rows])
    return bids
