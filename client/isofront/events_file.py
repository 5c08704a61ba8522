"""A job's events as one file, each message after its length, so that it can grow as they come."""

import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from google.protobuf import proto
from google.protobuf.message import DecodeError

from isofront_planning.results import Event
from isofront_protos.events import to_messages
from isofront_protos.v1 import planner_pb2 as pb


def encode_events(events: Iterable[Event]) -> bytes:
    buffer = io.BytesIO()
    for event in events:
        for message in to_messages(event):
            proto.serialize_length_prefixed(message, buffer)
    return buffer.getvalue()


def read_events(path: Path, is_finished: bool) -> Iterator[pb.Event]:
    buffer = io.BytesIO(data := path.read_bytes())
    while buffer.tell() < len(data):
        with suppress(ValueError, DecodeError):
            if (message := proto.parse_length_prefixed(pb.Event, buffer)) is not None:
                yield message
                continue
        # Only a folder that is still being written may end in part of a message.
        if buffer.tell() < len(data) or is_finished:
            raise DecodeError(f"{path.name} cannot be read to its end")
