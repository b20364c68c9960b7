"""PostgreSQL's messages to calls. One call may be logged as parse, bind and execute, and again as a plan."""

from collections.abc import Iterator
from typing import NamedTuple

from collectors.logs.block import DUPLICATE, Block

_SAME_CALL = 0.1  # seconds between its steps, beyond what the clock hides
_HELD = 60.0  # seconds after which nothing more of a call is expected
_MOST_SESSIONS = 20_000


class Message(NamedTuple):
    """`step` is statement, parse, bind, execute or plan, or None. With no duration, it announces the next."""

    line: int
    session: str | None
    end: float
    duration: float | None
    step: str | None
    shape: str | None


class Calls:
    def __init__(self) -> None:
        self._held: dict[str | None, list[Message]] = {}
        self._announced: dict[str | None, Message] = {}
        self._last: dict[str | None, Message] = {}
        self._announces_execute = False

    @property
    def idle(self) -> bool:
        return not self._held and not self._announced

    def join(self, messages: list[Message], tick: float, block: Block) -> list[Message]:
        """Each finished call as one message, its steps summed. A line of -1 was in an earlier block."""
        self._announces_execute |= any(m.duration is None and m.step == "execute" for m in messages)
        calls = [call for message in messages for call in self._take(message, tick, block)]
        newest = messages[-1].end if messages else 0.0
        for session, held in list(self._held.items()):
            if newest - held[-1].end > _HELD or len(self._held) > _MOST_SESSIONS:
                calls += _apart(self._held.pop(session))
            else:
                self._held[session] = [message._replace(line=-1) for message in held]
        for table in (self._announced, self._last):
            if len(table) > _MOST_SESSIONS:
                table.clear()
        return calls

    def rest(self) -> list[Message]:
        held, self._held = self._held, {}
        return [call for messages in held.values() for call in _apart(messages)]

    def _take(self, message: Message, tick: float, block: Block) -> Iterator[Message]:
        session = message.session
        if message.duration is None:
            self._announced[session] = message
            return
        if message.step is None and (announced := self._announced.pop(session, None)):
            message = message._replace(step=announced.step, shape=announced.shape)
        held = self._held.pop(session, [])
        if message.step == "plan" and _covers(self._last.get(session), message, tick):
            block.skip(DUPLICATE, [message.line])
        elif message.step in ("parse", "bind", "plan") or (message.step is None and self._announces_execute):
            # A parse begins a call, and only a parse comes before a bind.
            keep = {"parse": 0, "plan": 100}.get(message.step or "", 1)
            keep = 0 if message.step == "bind" and held and held[-1].step != "parse" else keep
            yield from _apart(held[: max(len(held) - keep, 0)])
            held = [*held[max(len(held) - keep, 0) :], message]
        else:
            repeats = [step for step in held if step.step == "plan" and _covers(message, step, tick)]
            block.skip(DUPLICATE, [step.line for step in repeats if step.line >= 0])
            held = [step for step in held if step not in repeats]
            self._last[session] = message
            if message.step == "execute" and held and _leads_to(held[-1], message, tick):
                message = _summed([*held, message])
            else:
                yield from _apart(held)
            held = []
            yield message
        if held:
            self._held[session] = held


def _start(message: Message) -> float:
    return message.end - (message.duration or 0.0)


def _covers(call: Message | None, plan: Message, tick: float) -> bool:
    slack = tick + 0.003
    if call is None or (plan.duration or 0) > (call.duration or 0):
        return False
    return _start(call) - slack <= _start(plan) and plan.end <= call.end + slack


def _leads_to(step: Message, call: Message, tick: float) -> bool:
    return (
        step.step != "plan"
        and step.shape in (None, call.shape)
        and _start(call) - step.end <= tick + _SAME_CALL
    )


def _summed(steps: list[Message]) -> Message:
    return steps[-1]._replace(duration=sum(step.duration or 0.0 for step in steps))


def _apart(held: list[Message]) -> list[Message]:
    """Steps whose execution never came, or was too fast to be logged."""
    return [_summed(held)] if [step.step for step in held] == ["parse", "bind"] else held
