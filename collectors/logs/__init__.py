"""Request logs to batches of requests. Importing this loads no format."""

import importlib
from typing import TYPE_CHECKING, Any

from collectors.streams import expand

if TYPE_CHECKING:
    from collectors.logs.file_reading import Piece, plan, read, verify
    from collectors.logs.frame import read_frame
    from collectors.logs.line_parser import LineParser

__all__ = ["LineParser", "Piece", "expand", "plan", "read", "read_frame", "verify"]
_MODULES = {"read_frame": "frame", "LineParser": "line_parser"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.{_MODULES.get(name, 'file_reading')}"), name)
