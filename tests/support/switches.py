"""The simulation's switches, which can also stall as Open vSwitch does on a busy machine."""

from collections import defaultdict, deque

from npc._simulation.switches import Switches

BATCH = 32  # frames that Open vSwitch takes from one port in its turn


class StallingSwitches(Switches):
    _waiting = None  # while they are paused: what each port has received

    @property
    def dropped(self):
        return self.dropped_at.total()

    def pause(self, seconds, turn=0.0002):
        """One daemon runs them all. Afterwards it serves its ports in turn, each taking `turn` seconds."""
        if self._waiting is None:
            self._waiting = defaultdict(deque)
            self._clock.at(self._clock.now + seconds, self._serve, turn)

    def obey(self, order):
        self._in_turn("controller", super().obey, order)

    def receive(self, port, frame, control):
        self._in_turn(port, super().receive, port, frame, control)

    def _in_turn(self, port, function, *arguments):
        if self._waiting is None:
            function(*arguments)
        else:
            self._waiting[port].append((function, *arguments))

    def _serve(self, turn):
        if not self._waiting:
            self._waiting = None
            return
        port = next(iter(self._waiting))
        queue = self._waiting.pop(port)
        for _ in range(min(BATCH, len(queue))):
            function, *arguments = queue.popleft()
            function(*arguments)
        if queue:
            self._waiting[port] = queue
        self._clock.at(self._clock.now + turn, self._serve, turn)
