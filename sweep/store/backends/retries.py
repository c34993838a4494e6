"""Wait out a server's passing failures, with pauses that grow."""

import logging
import random
import time
from collections.abc import Callable
from typing import TypeVar

from sweep.errors import SweepError

Result = TypeVar("Result")

_log = logging.getLogger(__name__)

_PATIENCE = 600.0  # seconds, for one request
_PATIENCE_WITH_STRANGERS = 8.0  # with an address that has never answered, and may be mistyped
_PAUSES = (0.1, 20.0)  # the first and the longest
_QUIET = 2.0  # before the user is told

_CHECK = "Check the address, the network and your credentials."

_BUSY = (408, 429, 500, 502, 503, 504)
_BUSY_CODES = ("SlowDown", "RequestTimeout")
_BAD_CHECKSUM = "XAmzContentSHA256Mismatch"
# By name, since each back end has classes of its own, in packages that may not be installed.
_CUT_OFF = {
    "ClientConnectionError",
    "ClientPayloadError",
    "ConnectionError",
    "HTTPClientError",
    "IncompleteRead",
    "IncompleteReadError",
    "ResponseParserError",
    "TimeoutError",
}


class Unreachable(SweepError):
    """The server failed or refused. That says nothing about the state of the store."""


class Overloaded(Unreachable):
    """It has failed for too long, in a way that is no fault of the user's."""


class PassingFailure(Unreachable):
    """One request failed, and may succeed if it is made again."""

    def __init__(self, what: str, server_is_known: bool = True, remedy: str = _CHECK) -> None:
        super().__init__(what)
        self.server_is_known, self.remedy = server_is_known, remedy


def failure_for(error: BaseException, what: str, has_answered: bool) -> Unreachable:
    """Our error for a back end's. `what` is the start of its message."""
    status, code = answer_in(error)
    if code == _BAD_CHECKSUM:  # once may be a fault on the way
        remedy = "If it refuses checksums, set AWS_REQUEST_CHECKSUM_CALCULATION=when_required."
        return PassingFailure(what, server_is_known=False, remedy=remedy)
    if status in _BUSY or code in _BUSY_CODES:
        return PassingFailure(what)
    kinds = {kind.__name__ for each in _causes(error) for kind in type(each).__mro__}
    return PassingFailure(what, has_answered) if kinds & _CUT_OFF else _refusal(what)


def answer_in(error: BaseException) -> tuple[int | None, str | None]:
    """The HTTP status behind an error, and S3's name for it."""
    for each in _causes(error):
        if isinstance(answer := getattr(each, "response", None), dict):
            status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode")
            return status, answer.get("Error", {}).get("Code")
        if isinstance(status := getattr(each, "status", None) or getattr(each, "code", None), int):
            return status, None
    return None, None


class Attempts:
    """Those at one request."""

    def __init__(self) -> None:
        self._began, self._pause, self._said = time.monotonic(), _PAUSES[0], False

    def pause_after(self, failure: PassingFailure) -> float:
        """Seconds until the next. Raises an error if there is to be none."""
        lasted = time.monotonic() - self._began
        if not failure.server_is_known and lasted > _PATIENCE_WITH_STRANGERS:
            raise Unreachable(f"{failure}. {failure.remedy}") from None
        if lasted > _PATIENCE:
            raise Overloaded(
                f"{failure}. The server has been busy or out of reach for {lasted / 60:.0f} "
                "minutes. Try again later, or with fewer workers or larger tiles."
            ) from None
        if failure.server_is_known and lasted > _QUIET and not self._said:
            _log.warning("For now, we %s. Trying again for %.0f minutes.", failure, _PATIENCE / 60)
            self._said = True
        pause, self._pause = self._pause, min(2 * self._pause, _PAUSES[1])
        return pause * random.uniform(0.5, 1)  # so that workers do not all come back at once


def patiently(request: Callable[[], Result]) -> Result:
    attempts = Attempts()
    while True:
        try:
            return request()
        except PassingFailure as failure:
            pause = attempts.pause_after(failure)
        time.sleep(pause)


def _refusal(what: str) -> Unreachable:
    return Unreachable(f"{what}. {_CHECK}")


def _causes(error: BaseException) -> list[BaseException]:
    chain = [error]
    while (cause := chain[-1].__cause__) and cause not in chain:
        chain.append(cause)
    return chain
