"""Text out of bytes, as editors and spreadsheets save it."""

MARKS = {b"\xff\xfe\0\0": "utf-32", b"\0\0\xfe\xff": "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by its byte-order mark or by its zeros."""
    marked = next((name for mark, name in MARKS.items() if head.startswith(mark)), None)
    even, odd = head[:200:2].count(0), head[1:200:2].count(0)
    if marked or not head or abs(even - odd) < 0.3 * len(head[:200]):
        return marked
    return "utf-16-le" if odd > even else "utf-16-be"


def decode(raw: bytes) -> str:
    """Text that is not Unicode is taken for Windows's Western code page; numbers read alike in all."""
    try:
        return raw.decode(wide_encoding(raw) or "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
