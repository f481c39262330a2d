"""The part of a run that is spent on one level."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from pyomo_ir.engine.levels.ladder import Level
from pyomo_ir.engine.levels.steppers import Stepper
from pyomo_ir.methods.workspace import Step, Workspace

# A coarse level that has not converged by now may have no solution to converge to.
MOST_HELD = 100


@dataclass
class Stage:
    index: int
    label: Any
    level: Level
    work: Workspace
    method: Stepper
    linked: bool = False  # whether it began at the former level's point
    gain: float = 0.0  # g(y_k) - g(y_R), which the first iteration counts as restoration
    arrived_by: str = "none"  # the restoration that came before the method's first
    outgrown: bool = False  # whether it ended because precision had become the larger error

    def steps(self, inaccuracy: float | None) -> Iterator[Step]:
        """Iterate while the errors exceed the level's inaccuracy, or with None to the end."""
        held = 0
        while not (self.method.finished or self.outgrown):
            step = self.method.iterate(self.gain)
            if self.gain:
                details = {**step.details, "precision_gain": self.gain}
                step, self.gain = replace(step, details=details), 0.0
            if self.arrived_by != "none":
                step = replace(step, start=self.work.start, restoration=self.arrived_by)
                self.arrived_by = "none"
            yield replace(step, level=self.label)
            held += 1
            if inaccuracy is not None and not self.method.finished:
                error = max(self.work.stopping.stationarity, step.restored.violation)
                self.outgrown = error <= inaccuracy or held >= MOST_HELD
