"""Remarks that travel as data, so that they survive worker processes and saved files."""

import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from types import FrameType

from bigcore import exceptions

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


@dataclass(frozen=True)
class Note:
    """A line for the summary. ``warning`` names a class in `bigcore.exceptions`, if it is one."""

    text: str
    warning: str | None = None


def warn(notes: Iterable[Note]) -> None:
    """Issue the notes that are warnings, pointing at the user's own line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for note in notes:
        if note.warning is not None:
            warnings.warn(note.text, getattr(exceptions, note.warning), stacklevel=level)
