"""Text in any usual encoding, as UTF-8."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fleetpv.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp949", "gb18030", "cp932", "cp1251", "cp1250", "big5"]
_CELL = re.compile(rb'[^,;\t"\r\n]+')
#: With fewer bytes beyond ASCII than this, statistics cannot tell one code page from another.
_EVIDENCE_BYTES = 60


def line_ends(text: bytes) -> int:
    """Several times as fast as ``bytes.count``."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


class Decoder:
    """Settles the encoding at the first bytes beyond ASCII. ``familiar`` counts the known ones among some words."""

    def __init__(self, name: str, encoding: str | None, familiar: Callable[[list[str]], int]) -> None:
        self.encoding = encoding
        #: Whether the encoding is only likely, or no more than possible.
        self.guessed = self.doubtful = False
        self._name, self._familiar = name, familiar

    def utf8(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        decoder, lines = None, 1
        for number, chunk in enumerate(chunks):
            if number == 0:
                self.encoding = _marked(chunk) or self.encoding
            if self.encoding is None and not chunk.isascii():
                self.encoding = self._detect(chunk)
            if self.encoding is not None:
                decoder = decoder or codecs.getincrementaldecoder(self.encoding)()
                chunk = self._decode(decoder, chunk, lines)
            lines += line_ends(chunk)
            yield chunk
        if decoder:
            yield self._decode(decoder, b"", lines)

    def _decode(self, decoder: codecs.IncrementalDecoder, chunk: bytes, lines: int) -> bytes:
        try:
            return decoder.decode(chunk, final=not chunk).encode()
        except UnicodeError as error:
            line = lines + chunk.count(b"\n", 0, getattr(error, "start", 0))
            raise InputError(
                f"{self._name}, line {line}: the text is not valid {self.encoding}. "
                "Name its encoding with --encoding, or save the file as UTF-8."
            ) from None

    def _detect(self, chunk: bytes) -> str:
        lenient = codecs.getincrementaldecoder("utf-8")("replace").decode(chunk)
        faults = lenient.count("\ufffd")
        if not faults or len(re.findall(r"[^\x00-\x7f\ufffd]", lenient[:200_000])) >= 2 * faults:
            return "utf-8"
        lines = [line for line in chunk.splitlines()[: -1 if len(chunk) > 2**20 else None] if not line.isascii()]
        sample = b"\n".join(
            list(dict.fromkeys(c for line in lines[:5000] for c in _CELL.findall(line) if not c.isascii()))
        )
        readings = {page: text for page in _CODE_PAGES if (text := _decoded(sample, page))}
        hits = {page: self._familiar(text.split("\n")) for page, text in readings.items()}
        if any(hits.values()):
            return max(hits, key=hits.__getitem__)
        self.guessed = True
        if _is_western(readings.get("cp1252", "\0")):
            return "cp1252"
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=list(readings) or None).best()
        self.doubtful = best is None or sum(byte > 127 for byte in sample) < _EVIDENCE_BYTES
        return best.encoding if best else next(iter(readings), "utf-8")


def _marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zeros that UTF-16 puts beside ASCII."""
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    even, odd = head[0:400:2], head[1:400:2]
    if odd.count(0) > 0.6 * len(odd) and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.6 * len(even) and not odd.count(0) else None


def _decoded(sample: bytes, page: str) -> str | None:
    try:
        return sample.decode(page)
    except UnicodeError:
        return None


def _is_western(text: str) -> bool:
    """Accents stand among plain letters. Another script read as cp1252 gives runs of them, and stray symbols."""
    return not re.search(r"[^\x00-\x7f]{3}|[^\x20-\x7e\nÀ-ÖØ-öø-ÿ°²µºª€\xa0\u2013\u2019]", text)
