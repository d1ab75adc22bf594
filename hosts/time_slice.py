"""Asks Linux to run this process promptly, in short turns."""

import ctypes
import os
import platform
import struct

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_SLICE_NS = 200_000


def ask_for_short_turns() -> None:
    """From Linux 6.12 a task with a shorter time slice may preempt one with a longer, and gets no more
    processor time for it. Without this an agent can wait a whole tick behind a busy switch. Older kernels
    ignore the request.
    """
    if number := _SCHED_SETATTR.get(platform.machine()):
        fields = struct.Struct("IIQiIQQQ")  # size, policy, flags, nice, priority, runtime, deadline, period
        niceness = os.getpriority(os.PRIO_PROCESS, 0)
        ctypes.CDLL(None).syscall(
            number, 0, fields.pack(fields.size, os.SCHED_OTHER, 0, niceness, 0, _SLICE_NS, 0, 0), 0
        )
