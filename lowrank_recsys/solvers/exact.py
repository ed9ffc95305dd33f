"""The paper's algorithm, with every posterior computed exactly."""

from collections.abc import Iterator

import numpy as np

from lowrank_recsys._errors import InputError
from lowrank_recsys.solvers.direct import MissingForm, ObservedForm, OperatorForm
from lowrank_recsys.solvers.learning import conclude, default_settings
from lowrank_recsys.solvers.measurements import Entries, Measurements, checked_values, root_mean_square
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.solution import Solution
from lowrank_recsys.solvers.updates import Inference, Posterior, Prior, Settings, iterate, paper_settings

MAX_ENTRIES = 5_000
MAX_SIDE = 2_000
MAX_OPERATOR_CELLS = 25_000_000


def solve(y: np.ndarray, measurements: Measurements, options: Options, settings: Settings | None = None) -> Solution:
    """Run the iteration to its stop. `settings` replace the preset's."""
    y = checked_values(y, measurements)
    check_size(measurements)
    if options.preset == "paper" or settings:
        settings = settings or paper_settings(options)
        return conclude(posteriors(y, measurements, settings), settings, "exact", measurements.gain)
    settings, unit, gain = default_settings(options), root_mean_square(y) or 1.0, measurements.gain
    infer = inference(y / unit, measurements, settings.sides, gain)
    return conclude(
        iterate(infer, Prior.white(measurements.shape), settings), settings, "exact", 1.0, unit, unit / gain
    )


def posteriors(y: np.ndarray, measurements: Measurements, settings: Settings) -> Iterator[Posterior]:
    """Each iteration's posterior, without end, from the authors' start and on the data as given."""
    return iterate(inference(y, measurements, settings.sides), Prior.white(measurements.shape), settings)


def inference(y: np.ndarray, measurements: Measurements, sides: str, gain: float = 1.0) -> Inference:
    """The cheapest exact form for these measurements, with A divided by `gain`."""
    if not isinstance(measurements, Entries):
        return OperatorForm(y, measurements.to_dense() / gain, measurements.shape, sides)
    form = MissingForm if _few_missing(measurements) else ObservedForm
    return form(y, measurements, sides)


def _few_missing(entries: Entries) -> bool:
    cells = entries.shape[0] * entries.shape[1]
    return len(entries) > 0.65 * cells and not entries.has_repeats


def check_size(measurements: Measurements) -> None:
    (p, q), m = measurements.shape, len(measurements)
    too_many = m > MAX_ENTRIES if isinstance(measurements, Entries) else m * p * q > MAX_OPERATOR_CELLS
    if too_many or max(p, q) > MAX_SIDE:
        raise InputError(
            f"{m:,} measurements of a {p} x {q} matrix are too many for the exact solver. Use solver='factored'."
        )
