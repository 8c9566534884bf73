"""Write files whole or not at all, and tell a saved fit from a log."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import BinaryIO

SAVED_FIT = "jaxrel-fit"


def is_saved_fit(path: str | PathLike[str]) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        head = stream.read(200)
    return b"{" in head[:8] and f'"{SAVED_FIT}"'.encode() in head


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """A draft beside `path`, which takes its place only once it is complete."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device is written to, not replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.draft")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
