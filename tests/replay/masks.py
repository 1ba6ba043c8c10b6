"""Hides the measured times and memory, which are all that may differ between two builds."""

import io
import re
from collections.abc import Iterator
from pathlib import PurePosixPath

from .files import digest
from .observe import STDOUT
from .process import EVENT_FILE

MEASURED_FIELD = re.compile(
    rb'("(?:seconds|(?:prepare|epoch|total|evaluation)_seconds|peak_rss_bytes)": ?)[-+.e0-9]+'
)
MEASURED_TEXT = re.compile(rb"(?m)(^time {9}|^memory {7}|^best point .*, in |^ranks .* took at most ).*$")
# These files hold times, so their sizes and hashes vary, and so does the hash of the whole list.
TIMED_CHECKSUM = re.compile(
    rb'(?m)("[^"]*(?:result\.json|history\.jsonl|tfevents\.0\.gnnc)": )\{[^}]*\}|^(  "blake3": ).*'
)
CHECKPOINT_HASH_BYTES = 32
TENSOR_HEADER = re.compile(rb'\["(.*)",(\d+)\]\n')


def masked(args: tuple[str, ...], name: str, content: bytes) -> bytes:
    """The output `name` of a command. The times in `explain` and in plans are estimates, and stay."""
    file = PurePosixPath(name).name
    if name == STDOUT and args[0] == "run":
        return MEASURED_TEXT.sub(rb"\1*", MEASURED_FIELD.sub(rb"\1*", content))
    if file in ("result.json", "history.jsonl"):
        return MEASURED_FIELD.sub(rb"\1*", content)
    if file == "checksums.json":
        return TIMED_CHECKSUM.sub(rb"\1\2*", content)
    if file == "checkpoint":
        version, _, state = content[:-CHECKPOINT_HASH_BYTES].partition(b"\n")
        return b"\n".join([version, *state_lines(state)])
    if file == EVENT_FILE:
        return masked_events(content)
    return content


def state_lines(state: bytes) -> Iterator[bytes]:
    """A rank's progress, and each tensor with its hash. The tensor `rank N` holds that rank's state."""
    stream = io.BytesIO(state)
    yield MEASURED_FIELD.sub(rb"\1*", stream.readline().rstrip())
    while header := TENSOR_HEADER.fullmatch(line := stream.readline()):
        values = stream.read(4 * int(header[2]))
        if header[1].startswith(b"rank "):
            # The last line is the padding and the length, which follow from the digits of the times.
            yield from list(state_lines(values))[:-1]
        else:
            yield b"%s %s" % (line.rstrip(), digest(values).encode())
    yield line + stream.read()


def masked_events(content: bytes) -> bytes:
    """A TFRecord is its length, a CRC, the data and a CRC. An event's data begins with its wall time."""
    kept, at = [], 0
    while at < len(content):
        start = at + 12
        end = start + int.from_bytes(content[at : at + 8], "little")
        kept += [content[at : start + 1], content[start + 9 : end]]
        at = end + 4
    return b"".join(kept)
