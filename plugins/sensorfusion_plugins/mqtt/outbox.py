"""What an aircraft has yet to send: the latest state for each topic, and never a backlog.

A newer state replaces one that has not gone, so an outage of any length costs no memory. Only a few
messages are on their way at once, so a slow radio carries fresh states and not old ones.
"""

from collections import deque
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Any

from sensorfusion_plugins.mqtt import messages
from sensorfusion_plugins.mqtt.connection import Connection

_MAX_UNACKNOWLEDGED = 20
# A broker that is killed loses what it took in its last second or so.
_RESEND_S = 15.0


@dataclass(slots=True)
class _Item:
    values: dict[str, Any]
    sent_s: float = -inf
    due_s: float = -inf


class Outbox:
    """Topics are forgotten beyond `max_topics`, the longest unchanged first. One thread may use it."""

    def __init__(self, publisher: "Publisher", max_topics: int) -> None:
        self._publisher = publisher
        self._max_topics = max_topics
        self._items: dict[str, _Item] = {}
        self._unsent: dict[str, _Item] = {}
        self._has_queue = False  # Something is due, and has found no room.

    def __len__(self) -> int:
        return len(self._unsent)

    def put(self, topic: str, values: dict[str, Any], interval_s: float) -> None:
        """It goes no sooner than `interval_s` after the topic's last message."""
        item = self._items.pop(topic, None) or _Item(values)
        self._items[topic] = item
        item.values = values
        due_s = item.sent_s + interval_s
        item.due_s = min(due_s, item.due_s) if topic in self._unsent else due_s
        self._unsent[topic] = item
        if len(self._items) > self._max_topics:
            oldest = next(iter(self._items))
            del self._items[oldest]
            self._unsent.pop(oldest, None)

    def send(self, now_s: float, limit: float = inf) -> None:
        """Sends what is due, the longest waiting first. An infinite time makes everything due."""
        due = [topic for topic, item in self._unsent.items() if item.due_s <= now_s]
        for count_sent, topic in enumerate(due):
            if count_sent >= limit or not self._publisher.has_room():
                self._has_queue = True
                return
            self._publish(topic, now_s)
        self._has_queue = False

    def send_early(self, topic: str, now_s: float) -> None:
        """Sends a topic that is due without waiting for `send`, but never ahead of a queue.

        On a full link, busy tracks would otherwise take all the room, and the rest would never go.
        """
        if self._unsent[topic].due_s > now_s:
            return
        if not self._publisher.has_room():
            self._has_queue = True
        elif self._has_queue:
            self.send(now_s)
        else:
            self._publish(topic, now_s)

    def _publish(self, topic: str, now_s: float) -> None:
        item = self._unsent.pop(topic)
        item.sent_s = now_s
        self._publisher.publish(topic, item.values)

    def resend(self, lost_s: float) -> None:
        """After a link that was lost at this time. With minus infinity, everything goes again."""
        for topic, item in self._items.items():
            if item.sent_s >= lost_s - _RESEND_S:
                item.due_s = -inf
                self._unsent[topic] = item


class Publisher:
    """Numbers an aircraft's messages, and counts those that the broker has not acknowledged."""

    def __init__(self, connection: Connection, prefix: str) -> None:
        self._unacknowledged: set[int] = set()
        self._connection = connection
        self._prefix = prefix
        self._sequence_numbers = count(1)
        self._acknowledged: deque[int] = deque()  # The connection's thread adds to it.
        connection.on_acknowledged = self._acknowledged.append

    def has_room(self) -> bool:
        return self.count_in_flight() < _MAX_UNACKNOWLEDGED and self._connection.is_up

    def count_in_flight(self) -> int:
        while self._acknowledged:
            self._unacknowledged.discard(self._acknowledged.popleft())
        return len(self._unacknowledged)

    def publish(self, topic: str, values: dict[str, Any]) -> None:
        payload = messages.encode(values, next(self._sequence_numbers))
        self._unacknowledged.add(self._connection.publish(f"{self._prefix}/{topic}", payload))
