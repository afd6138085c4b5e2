"""Time, cut into legs that all have one shape, so that one compiled program serves any train.

A leg may begin with an event, such as a spike. It ends at the next event, or when it is full.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...model._constants import Scalar
from ...numerics._light import Values, namespace

# The times of a leg, its end included. Fewer would restart the solver more often, and more
# would be padding, for most trains.
LEG_TIMES = 128
_ROOM = LEG_TIMES - 1


class Legs(NamedTuple):
    """Each leg. Its start and its end are places in the vector [t0, *events, *ts]."""

    event: Int[Values, "*legs"]  # the event that it begins with, or −1
    start: Int[Values, "*legs"]
    end: Int[Values, "*legs"]
    first: Int[Values, "*legs"]  # the first of `ts` that it saves
    saved: Int[Values, "*legs"]  # how many it saves

    @classmethod
    def of(cls, events: Float[Values, "events"], ts: Float[Values, "time"]) -> "Legs":
        """The legs up to the last of `ts`. A time that equals an event's comes after it.

        With traced times their number is not known, so some at the end have no length.
        """
        xp, last = namespace(events, ts), len(events) + len(ts)
        # Interval 0 is before the first event, and interval i begins with event i − 1.
        firsts = xp.append(0, xp.searchsorted(ts, events))
        counts = xp.diff(firsts, append=len(ts))
        happens = xp.append(True, events <= ts[-1])
        shares = happens * xp.maximum(-(-counts // _ROOM), 1)
        ends = xp.cumsum(shares)
        legs = np.arange(ends[-1] if xp is np else len(firsts) + len(ts) // _ROOM)
        is_used = legs < ends[-1]
        interval = xp.minimum(xp.searchsorted(ends, legs, side="right"), len(events))
        turn = legs - (ends - shares)[interval]
        first = firsts[interval] + _ROOM * turn
        count = is_used * xp.minimum(counts[interval] - _ROOM * turn, _ROOM)
        meets_event = (turn == shares[interval] - 1) & xp.append(happens[1:], False)[
            interval
        ]
        start = xp.where(turn == 0, interval, len(events) + first)
        end = xp.where(meets_event, interval + 1, len(events) + first + count)
        return cls(
            xp.where(is_used & (turn == 0), interval - 1, -1),
            xp.where(is_used, start, last),
            xp.where(is_used, end, last),
            xp.where(is_used, first, len(ts)),
            count,
        )

    def times(
        self, every: Float[Values, "times"], events: int
    ) -> tuple[Scalar, Values]:
        """One leg's start and its padded times, from the vector of `every` time."""
        xp, slots = namespace(self, every), np.arange(LEG_TIMES)
        places = xp.where(slots < self.saved, 1 + events + self.first + slots, self.end)
        return every[self.start], every[places]

    def of_times(self, count: int) -> tuple[Values, Values]:
        """The leg that saves each of so many times, and the time's place in that leg."""
        xp, times = namespace(self), np.arange(count)
        leg = xp.searchsorted(self.first + self.saved, times, side="right")
        return leg, times - self.first[leg]
