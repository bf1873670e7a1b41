"""Turns what any part of a run has to say into Notice records, without flooding the operator.

A fault often repeats with every packet. The caller says what kind of notice it gives, and a source
is heard once in a while for each kind. Nothing here reads the wording of a message.
"""

import threading
from collections.abc import Callable
from math import inf
from typing import Protocol

from sensorfusion.interfaces.records import Notice
from sensorfusion.interfaces.secrets import Confidential, redact

_REPEAT_INTERVAL_S = 30.0
# A plugin's own text has no kind, and may differ each time by a figure. A source may give this
# many different texts in one interval: enough for all that it says as it starts.
_MAX_TEXTS_PER_INTERVAL = 5


class Announce(Protocol):
    """Tells the operator something. It may be called from any thread.

    Notices of one `kind` from one source are repeats, whatever they say. With no kind, only the
    same text is a repeat. `is_change` marks a change of state, such as a link that was lost or is
    back. That is always passed on, or the operator would be left believing the old state.
    """

    def __call__(
        self,
        source: str,
        message: str,
        warning: bool = True,
        *,
        kind: str | None = None,
        is_change: bool = False,
    ) -> None: ...


class Announcer:
    """`clock` returns the run's time, and its UTC if that is known."""

    def __init__(
        self,
        emit: Callable[[Notice], None],
        clock: Callable[[], tuple[float, float | None]] = lambda: (0.0, None),
    ) -> None:
        self._emit = emit
        self._clock = clock
        self._lock = threading.Lock()
        self._kind_said_s: dict[tuple[str, str], float] = {}
        self._text_said_s: dict[str, dict[str, float]] = {}  # by source, then by text

    def __call__(
        self,
        source: str,
        message: str,
        warning: bool = True,
        *,
        kind: str | None = None,
        is_change: bool = False,
    ) -> None:
        if is_change:
            self._send(source, message, warning)
        else:
            self.unless_repeated(source, message, warning, kind=kind)

    def unless_repeated(
        self, source: str, message: str, warning: bool = True, *, kind: str | None = None
    ) -> bool:
        """Passes the notice on unless it is a repeat. Returns whether the operator was told."""
        time_s, _ = self._clock()
        with self._lock:
            if kind is None:
                is_news = self._admit_text(source, str(message), time_s)
            else:
                is_news = self._admit_kind(source, kind, time_s)
        if is_news:
            self._send(source, message, warning)
        return is_news

    def _send(self, source: str, message: str, warning: bool) -> None:
        _, utc_s = self._clock()
        notice = Notice(
            utc_s=utc_s,
            source=redact(source),
            message=redact(str(message)),  # A plugin may pass anything.
            warning=bool(warning),
            confidential=message.whole if isinstance(message, Confidential) else None,
        )
        self._emit(notice)

    def _admit_kind(self, source: str, kind: str, time_s: float) -> bool:
        if time_s - self._kind_said_s.get((source, kind), -inf) < _REPEAT_INTERVAL_S:
            return False
        self._kind_said_s[source, kind] = time_s
        return True

    def _admit_text(self, source: str, text: str, time_s: float) -> bool:
        recent = {
            said: said_s
            for said, said_s in self._text_said_s.get(source, {}).items()
            if time_s - said_s < _REPEAT_INTERVAL_S
        }
        if text in recent or len(recent) >= _MAX_TEXTS_PER_INTERVAL:
            return False
        recent[text] = time_s
        self._text_said_s[source] = recent
        return True
