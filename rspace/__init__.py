"""AC optimal power flow by reduced-space and full-space interior-point methods."""

from rspace.case.load import load_case
from rspace.case.tables import Case
from rspace.errors import InputError, PowerFlowError, RspaceError, RspaceWarning
from rspace.trace import load_trace

__version__ = "0.1.0"

__all__ = [
    "Case",
    "InputError",
    "PowerFlowError",
    "RspaceError",
    "RspaceWarning",
    "load_case",
    "load_trace",
]
