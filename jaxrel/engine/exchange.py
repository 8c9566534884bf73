"""The processes of a distributed run: what they tell each other, and how they stop together."""

import inspect
import io
import json
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from ..errors import DataError, FitWarning, ModelError
from ..models.scope import own_settings

P = ParamSpec("P")
R = TypeVar("R")

_HEADER = struct.Struct("<BIQ")  # a process's status, where it is in the code, and its message's length
_WELL, _RELAYED, _FAILED = range(3)  # a process's own error goes before one that it only passes on
_FRAME = 4096  # bytes: enough for most messages, which then take one exchange
_ROOM = _FRAME - _HEADER.size


def gathered(values: Any, sharded: bool) -> np.ndarray:
    """Every process's `values`, stacked. With a fleet that is not sharded, only this one's."""
    if not sharded:
        return np.asarray(values)[None]
    message = io.BytesIO()
    np.save(message, values, allow_pickle=False)
    return np.stack([np.load(io.BytesIO(each)) for each in _exchanged(message.getvalue(), np.shape(values))])


def total(values: Any, sharded: bool) -> np.ndarray:
    return gathered(values, sharded).sum(axis=0) if sharded else np.asarray(values)


def gathered_bytes(message: bytes) -> list[bytes]:
    """Every process's message, whatever their lengths."""
    return _exchanged(message, "bytes")


def merged(sentences: Iterable[str], sharded: bool) -> list[str]:
    """What any process has to say, each sentence once."""
    if not sharded:
        return list(sentences)
    every = gathered_bytes(json.dumps(list(sentences)).encode())
    return list(dict.fromkeys(sentence for own in every for sentence in json.loads(own)))


@contextmanager
def together(spread: bool, name: str) -> Iterator[None]:
    """A block that every process runs. If one raises in it, all leave it with that one's error.

    The process that raised takes its error to the exchange that the others wait at, which at the latest is
    the one that ends the block. They are then in step again, so they may catch the error and go on.
    """
    if not spread or jax.process_count() == 1:
        yield
        return
    _exchanged(b"", f"enter {name}")  # an error from before this block belongs to the block around it
    try:
        try:
            yield
        except OutOfStep:
            raise
        except Exception as error:
            _exchanged(b"", f"leave {name}", error)
        _exchanged(b"", f"leave {name}")
    except _Stopped as stopped:
        failure = stopped.args[0]
    else:
        return
    raise failure


def in_step(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` in `together`: if its `distributed` is true, or else if given a sharded fleet or fit."""
    signature = inspect.signature(function)

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        if "distributed" in signature.parameters:
            spread = bool(signature.bind(*args, **kwargs).arguments.get("distributed"))
        else:
            fleets = (getattr(each, "fleet", each) for each in (*args, *kwargs.values()))
            spread = any(getattr(fleet, "sharded", False) is True for fleet in fleets)
        with together(spread, function.__qualname__):
            return function(*args, **kwargs)

    return wrapper


class OutOfStep(RuntimeError):
    """The processes cannot go on together, so no further exchange is tried."""


class _Stopped(BaseException):
    """Carries a process's error to `together`, past any `except Exception` on the way."""


def _exchanged(message: bytes, purpose: object, error: Exception | None = None) -> list[bytes]:
    """Every exchange starts with a frame of one size, so that any two of them can meet without a crash."""
    status = _WELL
    if error is not None:
        message = json.dumps([type(error).__name__, str(error)]).encode()
        status = _RELAYED if hasattr(error, "from_process") else _FAILED
    place = zlib.crc32(f"{purpose} {_caller()}".encode())
    frames = _all_gathered(_HEADER.pack(status, place, len(message)) + message[:_ROOM], _FRAME)
    statuses, places, lengths = zip(*map(_HEADER.unpack_from, frames), strict=True)
    failed, rank = max(statuses) != _WELL, statuses.index(max(statuses))
    if not failed and len(set(places)) > 1:
        raise OutOfStep(
            f"The processes are out of step: this one is in {_caller()}, and another is not. Every process "
            "must make the same calls, with the same arguments, in the same order."
        )
    messages = [frame[_HEADER.size :] for frame in frames]
    if (rest := (lengths[rank] if failed else max(lengths)) - _ROOM) > 0:
        size = -(-rest // _FRAME) * _FRAME  # each new size is a compilation
        tails = _all_gathered(message[_ROOM : _ROOM + size], size)
        messages = [head + tail for head, tail in zip(messages, tails, strict=True)]
    messages = [each[:length] for each, length in zip(messages, lengths, strict=True)]
    if failed:
        raise _Stopped(error if rank == jax.process_index() else _rebuilt(messages[rank], rank))
    return messages


def _all_gathered(content: bytes, size: int) -> list[bytes]:
    from jax.experimental.multihost_utils import process_allgather

    try:
        with own_settings():
            rows = np.asarray(process_allgather(np.frombuffer(content.ljust(size), np.uint8)))
    except Exception as error:
        raise OutOfStep(f"Lost contact with another process: {error}") from error
    return [row.tobytes() for row in rows.reshape(-1, size)]


def _caller() -> str:
    """The function that asked for the exchange."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") in (__name__, "contextlib"):
        frame = frame.f_back
    # A user's own functions may differ between processes.
    ours = frame and str(frame.f_globals.get("__name__")).startswith("jaxrel.")
    return frame.f_code.co_qualname if frame and ours else "a call of jaxrel"


def _rebuilt(sent: bytes, rank: int) -> Exception:
    """Another process's error. Ours keep their class, since callers catch them."""
    kind, message = json.loads(sent)
    ours = {each.__name__: each for each in (DataError, ModelError, FitWarning)}
    error: Any = ours[kind](message) if kind in ours else RuntimeError(f"{kind}: {message}")
    error.from_process = rank
    error.add_note(f"Raised by process {rank} of the distributed run.")
    return error
