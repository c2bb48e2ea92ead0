"""Queues of work. Deferred, nothing runs until it must, so a missing wait gives a wrong result."""

from collections import defaultdict, deque


class Streams:
    def __init__(self, deferred):
        self.deferred = deferred
        self._queues = defaultdict(deque)
        self._done = defaultdict(int)
        self._events = {}  # the stream and the position in it

    def submit(self, stream, work):
        if self.deferred:
            self._queues[stream].append(work)
        else:
            work()

    def record(self, event, stream):
        self._events[event] = stream, self._done[stream] + len(self._queues[stream])

    def make_wait(self, stream, event):
        if point := self._events.get(event):
            self.submit(stream, lambda: self._run_to(*point))

    def finish_event(self, event):
        if point := self._events.get(event):
            self._run_to(*point)

    def forget_event(self, event):
        self._events.pop(event, None)

    def finish(self, stream):
        self._run_to(stream, self._done[stream] + len(self._queues[stream]))

    def finish_all(self):
        for stream in list(self._queues):
            self.finish(stream)

    def _run_to(self, stream, position):
        while self._done[stream] < position:
            self._done[stream] += 1
            self._queues[stream].popleft()()
