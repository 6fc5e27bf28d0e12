"""A market of private vectors, and how well a result predicts it."""

import numpy as np

from support.runs import generated


def accuracy(result, exchange):
    """On fresh items: the share with the right winner and its bid within 0.05."""
    lots = exchange.lots(10**7, 8000)
    names = list(result.bidders)
    if not names or "weights" not in result.data["bidders"][names[0]]:
        return 0.0
    bids = lots.features @ np.array([result.data["bidders"][name]["weights"] for name in names]).T
    right = np.array([exchange.names.index(name) for name in names])[bids.argmax(axis=1)] == lots.winner
    return float((right & (np.abs(bids.max(axis=1) - lots.best) <= 0.05)).mean())


def vector_market(seed, rivals=5, features=10, **tables):
    weights = np.random.default_rng(seed).dirichlet(np.ones(features), rivals)
    exchange = {"features": [{"dist": "uniform"}] * features}
    return generated(
        [{"weights": each.tolist()} for each in weights], model={"kind": "private-vectors"}, exchange=exchange, **tables
    )
