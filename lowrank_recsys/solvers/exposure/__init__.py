"""The exposure model: which items a user picks. This project's extension."""

from lowrank_recsys.solvers.exposure.fitting import fit_exposure as fit_exposure
from lowrank_recsys.solvers.exposure.model import Exposure as Exposure
