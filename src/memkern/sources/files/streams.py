"""Bytes out of a file, whatever its compression, and UTF-8 lines out of those, whatever their encoding."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from memkern.base.encoding import wide_encoding
from memkern.base.errors import InputError

CHUNK = 2**20
MAX_LINE = 2**20  # bytes
OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path, mode: pa.input_stream(str(path), compression="zstd"),
}


def compression(path: Path) -> Any:
    with path.open("rb") as stream:
        head = stream.read(8)
    return next((opener for magic, opener in OPENERS.items() if head.startswith(magic)), None)


def chunks(path: Path, size: int = CHUNK) -> Iterator[bytes]:
    """The content, decompressed."""
    try:
        stream: IO[bytes]
        with (compression(path) or open)(path, "rb") as stream:
            while chunk := stream.read(size):
                yield chunk
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cure = "Check its name and permissions." if getattr(error, "errno", None) else "Unpack what is left of it."
        raise InputError(f"{path} cannot be read to its end ({error}). {cure}") from error


def lines(path: Path) -> Iterator[bytes]:
    """Runs of whole lines that end in a bare newline; only the very last may lack it."""
    rest, decoder = b"", None
    for number, chunk in enumerate(chunks(path)):
        if number == 0:
            encoding = wide_encoding(chunk)
            decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
        text = rest + (decoder.decode(chunk).encode() if decoder else chunk)
        if b"\r" in text:
            held = len(text) - len(text.rstrip(b"\r"))  # their newline may come with the next chunk
            body = text[: len(text) - held].replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
            text = body.replace(b"\r", b"\n") + b"\r" * held
        if (
            len(text) > MAX_LINE and text.find(b"\n", 0, MAX_LINE + 1) < 0
        ):  # a later line starts within this chunk, and so is shorter
            raise InputError(f"{path} has a line longer than the limit of {MAX_LINE:,} bytes. Write one frame a line.")
        end = text.rfind(b"\n") + 1
        rest = text[end:]
        if end:
            yield text[:end]
    if rest := rest.rstrip(b"\0\x1a"):  # a crash leaves zeros, and DOS an end-of-file mark
        yield rest.replace(b"\r", b"\n")
