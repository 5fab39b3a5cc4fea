"""What can happen to a connection, from one silence to the next."""

from random import Random

from .conversation import ACK, FIN, RST, Conversation

_SEGMENT = 1200


class History:
    def __init__(self, random: Random, conversation: Conversation) -> None:
        self._random = random
        self.conversation = conversation
        self.events = ["open"]
        self._sending = {0, 1}  # the sides that have sent no FIN; none after the end
        self._deaf: int | None = None  # the side that owes an acknowledgment

    @property
    def awaits_answer(self) -> bool:
        return self._deaf is not None

    def go_on(self) -> None:
        if not self.conversation.tcp:
            events = [self._burst, self._exchange, self._rest]
        elif not self._sending:
            events = [self._reuse, self._rest]
        elif self._deaf is not None:
            events = [self._return, self._rest]
        else:
            events = 2 * [self._burst, self._keepalive, self._rest, self._abort]
            events += [self._vanish, self._reset, self._half_close]
            events += [self._exchange] * (len(self._sending) == 2)
        event = self._random.choice(events)
        side = self._random.choice(sorted(self._sending or {0}))
        self.events.append(f"{event.__name__[1:]} {side}")
        event(side)

    def _rest(self, side: int) -> None:
        pass

    def _burst(self, side: int) -> None:
        """The short ones end within the window that the kernel remembers, and the long ones beyond it."""
        for number in reversed(range(self._random.choice([1, 10, 25, 25, 80, 130]))):
            self.conversation.send(side, ACK, _SEGMENT)
            if number % 2 == 0:
                self.conversation.send(1 - side, ACK)

    def _exchange(self, side: int) -> None:
        for number in range(self._random.choice([2, 30])):
            self.conversation.send((side + number) % 2, ACK, 100)
        self.conversation.send(side, ACK)

    def _keepalive(self, side: int) -> None:
        for _ in range(self._random.choice([1, 5])):
            self.conversation.send(side, ACK, behind=1)
            self.conversation.send(1 - side, ACK)

    def _vanish(self, side: int) -> None:
        """The other side stops answering."""
        if self._random.random() < 0.5:
            self._burst(side)
        self.conversation.send(side, ACK, _SEGMENT)
        for _ in range(3):
            self.conversation.send(side, ACK, _SEGMENT, behind=_SEGMENT)
        self._deaf = 1 - side

    def _return(self, side: int) -> None:
        assert self._deaf is not None
        self.conversation.send(self._deaf, ACK)
        self._deaf = None

    def _half_close(self, side: int) -> None:
        self.conversation.send(side, FIN | ACK)
        self.conversation.send(1 - side, ACK)
        self._sending.remove(side)

    def _reset(self, side: int) -> None:
        self.conversation.send(side, self._random.choice([RST, RST | ACK]))
        self._sending.clear()

    def _abort(self, side: int) -> None:
        self._burst(self._random.choice(sorted(self._sending)))
        if self._random.random() < 0.5:
            self.conversation.send(side, ACK, _SEGMENT)
        self._reset(side)

    def _reuse(self, side: int) -> None:
        assert self.conversation.open()
        self._sending = {0, 1}
        self._burst(self._random.randrange(2))
