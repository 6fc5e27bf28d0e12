"""The weights of a feature model, as a panel."""

from collections.abc import Sequence

from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import between
from bidlens.answers.panels import Panel
from bidlens.answers.schema import Features
from bidlens.answers.tabular import Table
from bidlens.basics.text import one_line
from bidlens.estimators.features.bidder_model import HeldOut, NoisyWeights
from bidlens.estimators.features.value_model import CommonValue
from bidlens.estimators.features.vector_model import Weights

_brief = "{:.3g}".format


def weights_panel(result: Estimates) -> Panel | None:
    """Each rival's weights in the `result`, or those that all share."""
    noisy, rows = result.model == "per-bidder", []
    for name, curve in result.bidders.items():
        if noisy and (fit := curve.section(NoisyWeights)):
            noise = f"{_brief(fit.noise_mean)} ± {_brief(fit.noise_sd)}"
            rows.append([one_line(name), *_cells(fit.weights, fit.weight_ranges), noise])
        elif exact := curve.section(Weights):
            rows.append([one_line(name), *_cells(exact.weights, ())])
    if common := result.section(CommonValue):
        rows.append(["All rivals", *_cells(common.common_weights, common.common_weight_ranges)])
    if not rows:
        return None
    named = result.section(Features)
    features = named.features if named else [f"Feature {place}" for place in range(1, len(rows[0]) - noisy)]
    notes = ["A weight is how much a bid rises with one unit of the feature."]
    if (held_out := result.section(HeldOut)) and held_out.log_loss:
        losses = ", ".join(f"{model} {loss:.3f}" for model, loss in held_out.log_loss.items())
        notes.append(f"Log-loss on held-out auctions, where lower is better: {losses}.")
    return Panel("Weights", table=Table(["Rival", *features, *["Noise"] * noisy], rows), notes=notes)


def _cells(weights: Sequence[float], ranges: Sequence[Sequence[float] | None]) -> list[str]:
    cells = [_brief(weight) for weight in weights]
    for place, ends in enumerate(ranges):
        cells[place] += f"\n{between(ends, _brief) if ends else 'not learned'}"
    return cells
