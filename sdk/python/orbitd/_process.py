"""What a function owes as a process: no more threads than its quota, and an exit on SIGTERM."""

from __future__ import annotations

import importlib
import math
import os
import signal
import sys
import threading
from typing import Any


def optional(module: str) -> Any:
    """Import a module, or return None if it is not installed."""
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


def first_quota() -> float:
    """Return the quota that the process was started with, or 0 for none."""
    return float(os.environ.get("ORBITD_CORES") or 0)


def threads_for(cores: float) -> int:
    """Round a quota up. More threads would spend it early and then all stall together."""
    processors = os.cpu_count() or 1
    return min(math.ceil(cores), processors) if cores > 0 else processors


def limit_threads(threads: int) -> None:
    """Resize the thread pools of the libraries that are loaded."""
    for module, setter in (("cv2", "setNumThreads"), ("torch", "set_num_threads")):
        if module in sys.modules:
            getattr(sys.modules[module], setter)(threads)
    threadpoolctl = optional("threadpoolctl")
    if threadpoolctl:
        threadpoolctl.threadpool_limits(threads)


def exit_on_sigterm() -> None:
    """Install a handler, unless there is one. Without it, a container's first process ignores the signal."""
    in_main = threading.current_thread() is threading.main_thread()
    if in_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))


if "ORBITD_SOCKET" in os.environ:  # at import, since loading a model comes before serving
    exit_on_sigterm()
    for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(_name, str(threads_for(first_quota())))
