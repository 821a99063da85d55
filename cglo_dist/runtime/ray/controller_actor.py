"""The controller as a Ray actor.

Its loop runs in a thread, so that it never waits for the caller.
"""

import threading
import traceback
from queue import SimpleQueue

from ray.exceptions import RayError

from cglo_dist.errors import ClusterError
from cglo_dist.runtime.caller.link import ControllerLost
from cglo_dist.runtime.messages import News, Order
from cglo_dist.runtime.ray.pool import RayPool
from cglo_dist.runtime.tasks import Resources

EXCHANGE_SECONDS = 0.25  # the longest that a call from the caller waits for news


class ControllerActor:
    """Runs a `Controller` on a `RayPool`, which is given `most`, `private` and `mark`.

    One worker with the resources `first` is started at once.
    """

    def __init__(self, most: int, private: bool, mark: str, first: Resources) -> None:
        self._orders: SimpleQueue[Order] = SimpleQueue()
        self._news: News | None = None  # gathered since the caller last asked
        self._changed = threading.Condition()
        # Why the loop has ended, if it has.
        self._crash: ControllerLost | ClusterError | None = None
        self._closing = False
        pool = RayPool(most, private, mark)
        pool.provide({first: 1})  # workers start while the search is being imported
        self._thread = threading.Thread(target=self._serve, args=(pool,), daemon=True)
        self._thread.start()

    def _serve(self, pool: RayPool) -> None:
        try:
            from cglo_dist.runtime.controller.controller import Controller

            controller = Controller(pool)
            while not self._closing:
                orders = [self._orders.get() for _ in range(self._orders.qsize())]
                if (news := controller.step(orders)) is not None:
                    with self._changed:
                        self._news = self._news or News()
                        self._news.add(news)
                        self._changed.notify()
            controller.close()
        except (RayError, OSError):  # a dying node's calls fail before its actors are ended
            self._crash = ControllerLost(traceback.format_exc())
        except BaseException:
            trace = traceback.format_exc()
            self._crash = ClusterError(f"The controller failed. The journals are safe.\n{trace}")

    def exchange(self, orders: list[Order]) -> News | ControllerLost | ClusterError:
        for order in orders:
            self._orders.put(order)
        with self._changed:
            self._changed.wait_for(lambda: self._news is not None, EXCHANGE_SECONDS)
            news, self._news = self._news, None
        return news or self._crash or News()

    def close(self) -> None:
        self._closing = True
        self._thread.join()
