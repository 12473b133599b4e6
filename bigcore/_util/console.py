"""Text for standard output. On Windows, a redirected one is often cp1252."""

import sys


def printable(text: str) -> str:
    """``text``, with an escape for each character that standard output cannot take."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
