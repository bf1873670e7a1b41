"""Carries operators' commands from any thread to the run's own, and their answers back."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from sensorfusion.errors import InputError
from sensorfusion.interfaces.commands import Answer, Command

_MAX_WAITING = 100


class CommandQueue:
    """`wake` asks the run to look at the queue soon."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self.waiting: deque[tuple[Command, Future[Answer]]] = deque()
        self._wake = wake
        self._is_closed = False

    def put(self, command: Command) -> Future[Answer]:
        future: Future[Answer] = Future()
        future.set_running_or_notify_cancel()  # Once it is queued, it cannot be taken back.
        if not isinstance(command, Command):
            message = "a command is a MarkTarget, a ChangeTarget, an Undo or an AskNextLook"
            future.set_exception(InputError(message))
        elif len(self.waiting) >= _MAX_WAITING:
            future.set_exception(InputError("too many commands are waiting; try again"))
        else:
            self.waiting.append((command, future))
            self._wake()
            if self._is_closed:
                self.close()
        return future

    def close(self) -> None:
        self._is_closed = True
        while True:
            try:
                _, future = self.waiting.popleft()
            except IndexError:
                return
            future.set_exception(InputError("the run has ended"))
