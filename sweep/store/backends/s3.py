"""What S3 does better than fsspec's common ground: single requests, batches and conditions."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from botocore.config import Config
from botocore.exceptions import BotoCoreError
from botocore.session import Session

from sweep.plan.paths import Url
from sweep.store.backends.remote import RemoteFolder
from sweep.store.backends.retries import answer_in

_BATCH = 1000  # the most objects that one request may delete
_CONFLICT = 409  # another conditional write is under way
_CONDITION_REFUSED = (400, 404, 412, 501)
_BATCH_REFUSED = (400, 405, 501)


def _checksums(profile: str | None) -> dict[str, str]:
    """Many servers refuse botocore's own, and each chunk has one. A user's setting comes first."""
    chosen: dict[str, Any] = {}
    with suppress(BotoCoreError):  # the first request says what is wrong with the profile
        chosen = Session(profile=profile).get_scoped_config()
    return {
        option: "when_required"
        for option in ("request_checksum_calculation", "response_checksum_validation")
        if option in Config.OPTION_DEFAULTS
        and option not in chosen
        and not os.environ.get(f"AWS_{option.upper()}")
    }


class S3Folder(RemoteFolder):
    def __init__(self, url: Url) -> None:
        super().__init__(url)
        self.files.max_concurrency = 1  # or each read would first ask for the object's size
        # The pauses between attempts are ours, since a writer's lease may end during one.
        self.files.retries = 1
        self.files.config_kwargs = self.files.config_kwargs | {"retries": {"total_max_attempts": 1}}
        self.files.config_kwargs = (
            _checksums(self.files.kwargs.get("profile")) | self.files.config_kwargs
        )

    def size(self, part: str) -> int | None:
        # For an absent object, s3fs would go on to look for a folder of that name.
        with suppress(FileNotFoundError):
            return int(self._ask(lambda: self._head(part))["ContentLength"])
        return None

    def remove_all(self, parts: Iterable[str]) -> None:
        waiting = iter(parts)
        while batch := list(islice(waiting, _BATCH)):
            # One by one, each either goes or gives its own error.
            super().remove_all(self._change(partial(self._delete_batch, batch)))

    def _copy(self, source: str, target: str) -> None:
        origin = {"Bucket": self.files.split_path(self.root)[0], "Key": self._key(source)}
        self._change(lambda: self._call("copy_object", Key=self._key(target), CopySource=origin))

    def read_with_version_once(self, part: str) -> tuple[bytes, str]:
        # The version first: if the object changes in between, a write on that condition fails.
        version = self._ask_once(lambda: self._head(part))["ETag"]
        return self.read_once(part), version

    def replace_once(self, part: str, version: str | None, data: bytes) -> bool:
        return self._ask_once(lambda: self._put_if(part, version, data), may_be_absent=False)

    def _put_if(self, part: str, version: str | None, data: bytes) -> bool:
        condition = {"IfNoneMatch": "*"} if version is None else {"IfMatch": version}
        try:
            self.files.pipe_file(self._path(part), data, **condition)
        except OSError as error:
            status, _ = answer_in(error)
            if status != _CONFLICT and status not in _CONDITION_REFUSED:
                raise
            if status == _CONFLICT or self._version(part) != version:
                return False
            self._put(part, data)  # the condition holds, so this server cannot test it
        return True

    def _version(self, part: str) -> str | None:
        with suppress(FileNotFoundError):
            return str(self._head(part)["ETag"])
        return None

    def _head(self, part: str) -> Any:
        return self._call("head_object", Key=self._key(part))

    def _delete_batch(self, parts: list[str]) -> list[str]:
        """Gives those that remain."""
        by_key = {self._key(part): part for part in parts}
        wanted = {"Objects": [{"Key": key} for key in by_key], "Quiet": True}
        try:
            answer = self._call("delete_objects", Delete=wanted)
        except OSError as error:
            if answer_in(error)[0] in _BATCH_REFUSED:
                return parts
            raise
        return [by_key[each["Key"]] for each in answer.get("Errors", ())]

    def _key(self, part: str) -> str:
        return str(self.files.split_path(self._path(part))[1])

    def _call(self, operation: str, **arguments: Any) -> Any:
        bucket = self.files.split_path(self.root)[0]
        return self.files.call_s3(operation, self.files.req_kw, Bucket=bucket, **arguments)
