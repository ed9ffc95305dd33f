"""Time in ratings: offsets that a user's ratings share when they are close in time. This project's extension."""

from lowrank_recsys.solvers.temporal.effects import TimeEffects, fit_time_effects

__all__ = ["TimeEffects", "fit_time_effects"]
