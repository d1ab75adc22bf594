"""Whether a path works, in each direction.

Silence alone proves little: the sender may be dead or not scheduled, or the path slow or lossy. So when a
receiver reports silence, the sender is asked for a burst of probes. Once it has confirmed them and they have
had time to arrive, the receiver is asked again, and only its silence then condemns the path. The questions
pass through the same switches and queues as the probes, so a stall delays the verdict but cannot falsify it.
"""

from collections import deque

from npc.controller._contact import Contact
from npc.protocol._view import DirectionView, PathState

RANK: dict[PathState, int] = {"up": 0, "degraded": 1, "down": 2}
_GRACE = 0.02  # seconds for probes to arrive, beyond the path's delay
_LOSSY, _CLEAN = 5, 1  # percent: degraded from the first, until below the second
_LOSS_MEMORY = 2.0  # seconds for which an agent's loss rate still shows a cut that was reported as such
_HOLD_DOWN = 0.2  # before an improvement is believed; doubles with each further recent failure
_LONGEST_HOLD_DOWN = 5.0
_RECENT = 20.0


class DirectionHealth:
    def __init__(self, path: int, sender: Contact, receiver: Contact, view: DirectionView | None) -> None:
        self._path, self._sender, self._receiver = path, sender, receiver
        self.dead = view is not None and view.state == "down"
        self.lossy = view is not None and view.state == "degraded"
        self.loss = view.loss if view else 0
        self.silent = False
        self._excused_until = 0.0
        self._burst: int | None = None  # the ticket of the sender's answer
        self._arrival: float | None = None  # by when that burst must have arrived
        self._check: int | None = None  # the ticket of the receiver's answer

    @property
    def state(self) -> PathState:
        return "down" if self.dead else "degraded" if self.lossy else "up"

    def hear(self, silent: bool, loss: int, now: float) -> None:
        self.silent, self.loss = silent, loss if now >= self._excused_until else 0
        self.lossy = self.loss >= (_CLEAN if self.lossy else _LOSSY)
        if not silent:
            self.dead = False
            self._burst = self._arrival = self._check = None

    def advance(self, carrier: bool, delay: float | None, now: float) -> None:
        if not carrier:
            self.dead |= self.silent
            self._excused_until = now + _LOSS_MEMORY
        if (
            self.dead
            or not self.silent
            or delay is None
            or not (self._sender.listening and self._receiver.listening)
        ):
            self._burst = self._arrival = self._check = None
        elif self._burst is None:
            self._burst = self._sender.ask(probe=self._path)
        elif self._arrival is None:
            if self._sender.has_answered(self._burst):
                self._arrival = now + delay + _GRACE
        elif self._check is None:
            if now >= self._arrival:
                self._check = self._receiver.ask()
        elif self._receiver.has_answered(self._check):
            self.dead = True

    def view(self, carrier: bool) -> DirectionView:
        if not carrier or self.dead:
            return DirectionView(state="down", loss=100)
        known = self._sender.listening and self._receiver.listening
        return DirectionView(state=self.state if known or self.lossy else "unknown", loss=self.loss)


class PathHealth:
    """A turn for the worse counts at once. A turn for the better must last, the longer the more it flaps."""

    def __init__(self, ab: DirectionHealth, ba: DirectionHealth, state: PathState) -> None:
        self.ab, self.ba = ab, ba
        self.state = self.observed = state
        self.carrier = True
        self._since = 0.0
        self._failures: deque[float] = deque(maxlen=8)

    def advance(self, carrier: bool, delay: float | None, now: float) -> bool:
        """True if `state` changed. Without a `delay`, silence is not held against the path."""
        self.carrier = carrier
        self.ab.advance(carrier, delay, now)
        self.ba.advance(carrier, delay, now)
        observed = max(self.ab.state, self.ba.state, key=RANK.__getitem__) if carrier else "down"
        if observed != self.observed:
            if RANK[observed] > RANK[self.observed]:
                self._failures.append(now)
            self.observed, self._since = observed, now
        if observed == self.state:
            return False
        if RANK[observed] < RANK[self.state] and now < self._since + self._hold_down():
            return False
        self.state = observed
        return True

    def cause(self) -> str:
        if not self.carrier:
            return "no carrier"
        if self.state == "down":
            return "silent"  # the other direction's verdict may be a moment away, so only the view names them
        names = (("a to b", self.ab), ("b to a", self.ba))
        return ", ".join(f"{d.loss}% loss from {name}" for name, d in names if d.lossy)

    def _hold_down(self) -> float:
        recent = sum(failure > self._since - _RECENT for failure in self._failures)
        return min(_HOLD_DOWN * 2.0 ** max(0, recent - 1), _LONGEST_HOLD_DOWN)
