"""What the emulated devices do, and a log of it."""

import ctypes
import gc
import threading
from typing import NamedTuple

from . import card
from .memory import Memory, allocation_table
from .ptx.module import PtxModule
from .streams import Streams

MOST_DEVICES = 3


class Event(NamedTuple):
    what: str  # "launch", "upload", "download", "copy" or "wait"
    device: int
    stream: int
    detail: object  # the launch, or the bytes


class Device:
    def __init__(self):
        self.memory = Memory()
        self._thread = threading.local()
        self.reset(0, 0, False)

    def reset(self, count, capacity, deferred):
        """`capacity` is on top of what earlier users have left on each device."""
        self.count, self.streams, self.current = count, Streams(deferred), 0
        self.attributes = dict(card.ATTRIBUTES)
        self.log = []  # in the order in which things were done
        self.memory.most_pinned = 0
        if count and capacity < 1 << 30:
            gc.collect()
        self.capacities = [self.memory.used(device) + capacity for device in range(MOST_DEVICES)]

    @property
    def current(self):
        return getattr(self._thread, "device", 0)

    @current.setter
    def current(self, device):
        self._thread.device = device

    @property
    def launches(self):
        """Of the project's kernels, not CuPy's own."""
        return [e for e in self.log if e.what == "launch" and "avp" in e.detail.kernel.name]

    @property
    def transfers(self):
        return [event for event in self.log if event.what in ("upload", "download")]

    def load_module(self, image):
        ptx, device = ctypes.string_at(image).decode(), self.current
        return PtxModule(ptx, lambda data: self.memory.store(data, device))

    def launch(self, launch, stream):
        event = Event("launch", self.current, stream, launch)

        def run():
            self.log.append(event)
            buffers = self.memory.buffers(event.device)  # held, so that none is freed meanwhile
            launch.kernel.run(launch, allocation_table(buffers))

        self.streams.submit((event.device, stream), run)

    def copy(self, target, source, size, stream):
        """As CUDA does, it finishes with ordinary host memory before it returns."""
        ends = [self.memory.buffer_at(address) for address in (target, source)]
        to_device, from_device = (end is not None and end.device is not None for end in ends)
        what = "copy" if to_device == from_device else "upload" if to_device else "download"
        event = Event(what, self.current, stream, size)
        data = source if ends[1] else ctypes.string_at(source, size)

        def run():
            self.log.append(event)
            ctypes.memmove(target, data, size)

        self.streams.submit((event.device, stream), run)
        if not ends[0]:
            self.streams.finish((event.device, stream))

    def fill(self, target, byte, size, stream):
        self.streams.submit((self.current, stream), lambda: ctypes.memset(target, byte, size))

    def wait(self, stream):
        self.streams.finish((self.current, stream))
        self.log.append(Event("wait", self.current, stream, None))
