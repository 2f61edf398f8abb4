"""The two sources of fits and dates: patients, real or simulated, and a scenario's expectations."""

from msadapt.runner.sources.expected import Expected
from msadapt.runner.sources.observed import Observed

Source = Observed | Expected

__all__ = ["Expected", "Observed", "Source"]
