"""What a simulated request says of its auction: named features that move rivals' bids, and the time."""

from datetime import UTC

import numpy as np

from bidlens import Context, Floats, InputError, validated
from bidlens_adapters.simulated.laws import law_of, positive_law
from bidlens_adapters.simulated.settings import Clock, Segments

_DAY, _HOUR = 86_400, 3600
_QUANTILES = (np.arange(4096) + 0.5) / 4096
_MOST_EFFECT = 20.0  # As a logarithm, so that bids stay finite


class Kinds:
    """A segment or category of each auction, with a factor on rivals' bids.

    Args:
        table: Their keys.
        key: Where those stand in the scenario.
        context: The run.
        stream: Keeps apart the draws of the levels, where those are given as a distribution.

    Attributes:
        names: The kinds.
        shares: Each one's share of the auctions.
        levels: Each one's factor.
    """

    def __init__(self, table: Segments, key: str, context: Context, stream: list[int]) -> None:
        self.names: list[str] | None = table.labels
        count = len(table.labels)
        sizes = np.array(table.shares or np.arange(1.0, count + 1) ** -table.skew)
        self.shares: Floats = sizes / sizes.sum()
        if isinstance(table.levels, dict):
            law = positive_law(table.levels, f"{key}.levels", context.scenario.folder)
            self.levels: Floats = law.draw(np.random.default_rng([context.seed, *stream]), count)
        else:
            self.levels = np.array(table.levels or np.ones(count))

    def draw(self, random: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """The kinds of `count` auctions drawn with `random`, and their factors."""
        kinds = random.choice(len(self.shares), count, p=self.shares)
        return kinds.astype(float), self.levels[kinds]


class Quantity:
    """A number for each auction. Rivals' bids are multiplied by exp(slope x (number - its median)).

    Args:
        table: A distribution, and its `slope`.
        key: Where it stands in the scenario.
        context: The run.

    Attributes:
        shares: With `levels`, the factor's distribution, as in `Kinds`.
    """

    names = None

    def __init__(self, table: dict[str, object], key: str, context: Context) -> None:
        slope = table.get("slope", 0)
        if isinstance(slope, bool) or not isinstance(slope, int | float) or not np.isfinite(slope):
            raise InputError(f"{key}.slope: should be a number, not {slope!r:.40}")
        self._law = law_of(
            {name: each for name, each in table.items() if name != "slope"}, key, context.scenario.folder
        )
        self._slope, self._median = slope, self._law.quantile(np.array([0.5]))
        self.levels = self._factors(self._law.quantile(_QUANTILES))
        self.shares = np.full(len(_QUANTILES), 1 / len(_QUANTILES))

    def draw(self, random: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """The numbers of `count` auctions drawn with `random`, and their factors."""
        numbers = self._law.draw(random, count)
        return numbers, self._factors(numbers)

    def _factors(self, numbers: Floats) -> Floats:
        factors: Floats = np.exp((self._slope * (numbers - self._median)).clip(-_MOST_EFFECT, _MOST_EFFECT))
        return factors


class SimulatedFeature:
    """One named feature.

    Args:
        name: Its name.
        table: Its keys: those of a category, or of a quantity.
        number: Its place among the features.
        context: The run.
    """

    def __init__(self, name: str, table: dict[str, object], number: int, context: Context) -> None:
        key, rest = f"exchange.features.{name}", {word: each for word, each in table.items() if word != "missing"}
        missing = table.get("missing", 0)
        if isinstance(missing, bool) or not isinstance(missing, int | float) or not 0 <= missing < 1:
            raise InputError(f"{key}.missing: should be a share from 0 to under 1, not {missing!r:.40}")
        self.name, self._missing = name, missing
        self.source: Kinds | Quantity = (
            Kinds(validated(Segments, rest, "", key), key, context, [0, 0, 3, number])
            if rest.keys() & {"names", "count"}
            else Quantity(rest, key, context)
        )

    def draw(self, random: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """What `count` requests drawn with `random` say, or NaN; and the factors, which apply either way."""
        entries, factors = self.source.draw(random, count)
        return np.where(random.random(count) < self._missing, np.nan, entries), factors


def times_of(clock: Clock, auctions: range) -> Floats:
    """When each of the `auctions`, counted from 0, takes place by this `clock`, in seconds since 1970."""
    start = clock.start.replace(tzinfo=clock.start.tzinfo or UTC).timestamp()
    seconds = np.linspace(0, _DAY, 1441)
    phases = 2 * np.pi * (start + seconds - clock.peak * _HOUR) / _DAY
    # The rate is 1 + depth x cos(phase), and this is its integral, as a share of a day's traffic.
    depth = (clock.swing - 1) / (clock.swing + 1)
    passed = seconds / _DAY + depth * (np.sin(phases) - np.sin(phases[0])) / (2 * np.pi)
    days, within = np.divmod(np.arange(auctions.start, auctions.stop), clock.per_day)
    times: Floats = start + days * _DAY + np.interp((within + 0.5) / clock.per_day, passed, seconds)
    return times
