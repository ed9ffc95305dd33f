"""Quotes that are escaped with a backslash, as MySQL writes them, where CSV doubles them."""

import re
from collections.abc import Iterator
from dataclasses import replace

from lowrank_recsys.data._readers.text import TextBlock

# A well-formed quoted field between any of the usual separators. The block's end may cut the last one short.
_QUOTED_FIELD = re.compile(rb'(?<![^,;\t|\n])"(?:[^"]++|"")*+(?:"(?=[,;\t|\n])|\Z)')
_ESCAPE = re.compile(rb'\\(["\\])')


def with_doubled_quotes(blocks: Iterator[TextBlock]) -> Iterator[TextBlock]:
    """Respell `\\"` as `""`, from the first block that this makes more nearly valid. Valid CSV is never changed."""
    escaped = inside_quotes = False
    for block in blocks:
        if b"\\" in block.data and (escaped or b'\\"' in block.data):
            doubled = _ESCAPE.sub(lambda match: b'""' if match[1] == b'"' else b"\\", block.data)
            opening = b'"' * inside_quotes
            escaped = escaped or _stray_quotes(opening + doubled) < _stray_quotes(opening + block.data)
            block = replace(block, data=doubled) if escaped else block
        if b'"' in block.data:
            inside_quotes ^= block.data.count(b'"') % 2 == 1
        yield block


def _stray_quotes(data: bytes) -> int:
    return _QUOTED_FIELD.sub(b"", data).count(b'"')
