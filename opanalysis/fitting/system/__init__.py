"""Several stations as one system: visits, demands, the bottleneck and the time from end to end."""

from opanalysis.fitting.system.system_fit import SystemFit, SystemStation, fit_system

__all__ = ["SystemFit", "SystemStation", "fit_system"]
