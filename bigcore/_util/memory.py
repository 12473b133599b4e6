"""How much more memory this process may take."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def spare_bytes() -> float:
    """The least of what the machine, a container and ``ulimit`` leave. Infinite if none tells."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page, mapped, resident = resource.getpagesize(), 0, 0
    with suppress(OSError):
        mapped, resident = (page * int(n) for n in Path("/proc/self/statm").read_text().split()[:2])
    spare = [math.inf]
    with suppress(OSError, ValueError):
        spare.append(page * os.sysconf("SC_PHYS_PAGES") - resident)
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # the file says "max" if there is no limit
            spare.append(int(Path(name).read_text()) - resident)
    for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, resident)):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            spare.append(limit - used)
    return max(min(spare), 0)
