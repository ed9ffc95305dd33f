"""The exposure model: which items a user picks. It is this project's extension, and the whole model for clicks."""

from lowrank_recsys.solvers.exposure.fitting import fit_exposure, fit_exposure_on
from lowrank_recsys.solvers.exposure.histories import Histories
from lowrank_recsys.solvers.exposure.model import Exposure
from lowrank_recsys.solvers.exposure.neighbours import closest_items
from lowrank_recsys.solvers.exposure.updating import reduce_exposure, update_exposure
