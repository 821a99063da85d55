"""Passes the caller's orders to the controller, and replaces the controller if it is lost."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from cglo_dist.errors import CgloError, ClusterError
from cglo_dist.runtime.caller.link import ControllerLost, Link
from cglo_dist.runtime.caller.signals import on_interrupt
from cglo_dist.runtime.messages import News, Order, Run, RunStudy, Stop

MOST_LOSSES = 5  # controllers that may be lost in a row, with no replication in between


class Supervisor:
    """Keeps a session's work going through Ctrl-C and lost controllers.

    Attributes:
        link: The connection to the controller.
        running: The order of each ticket that has not ended. A new controller is given these again.
        interrupted: Whether the user has asked to stop.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.running: dict[int, Run] = {}
        self.interrupted = False
        self._orders: list[Order] = []  # not yet sent
        self._stopping = False  # whether the orders to stop have been queued
        self._losses = 0  # controllers lost since the last progress
        self._counts: dict[int, int] = {}  # each ticket's replications, to see progress by

    @contextmanager
    def attending(self) -> Iterator[None]:
        """Listen for Ctrl-C within the block. If the block raises, all running work is dropped."""
        if self.running:
            raise CgloError("This session is in use. In a callback, open another with workers=0.")
        self.interrupted = self._stopping = False
        self._losses, self._counts = 0, {}
        try:
            with on_interrupt(self._interrupt):
                yield
        except BaseException:
            self.running.clear()
            self._orders.clear()
            self.link.reset()
            raise

    def _interrupt(self) -> None:
        self.interrupted = True
        self.link.interrupt()

    def send(self, order: Order) -> None:
        """Queue an order for the next `exchange`."""
        self._orders.append(order)
        if isinstance(order, Run):
            self.running[order.ticket] = order

    def exchange(self, say: Callable[[str], None]) -> News:
        """Send the queued orders and return the news. Messages for the user go to `say`."""
        if self.interrupted and not self._stopping:
            self._stopping = True
            self._orders += [Stop(ticket, "interrupted") for ticket in self.running]
        orders, self._orders = self._orders, []
        if not self.running:
            return News()
        try:
            news = self.link.exchange(orders)
        except ControllerLost as loss:
            news = self._replace_controller(loss, say)
        self.interrupted |= news.interrupted
        for text in news.said:
            say(text)
        for ticket, started in news.started.items():
            if isinstance(order := self.running.get(ticket), RunStudy):
                self.running[ticket] = replace(order, started=started)
        for ticket, status in news.statuses.items():
            if status.replications > self._counts.get(ticket, 0):
                self._losses, self._counts[ticket] = 0, status.replications
        for ticket in news.ended:
            del self.running[ticket]
        return news

    def _replace_controller(self, loss: ControllerLost, say: Callable[[str], None]) -> News:
        self.link.reset()
        if self.interrupted:  # the signal may have ended all of Ray
            return News(ended=dict.fromkeys(self.running))
        self._losses += 1
        if self._losses > MOST_LOSSES:
            raise ClusterError(
                f"The controller was lost {self._losses} times in a row. Once the cluster is "
                f"sound again, resume the study. Ray says:\n{loss}"
            )
        say("The controller was lost. A new one goes on from the journal.")
        self._orders = list(self.running.values())
        self.link.start(next(iter(self.running.values())).spec.shape)
        return News()
