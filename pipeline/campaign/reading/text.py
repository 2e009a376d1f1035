"""From the bytes that an editor saved to plain text."""

import codecs
import re
from pathlib import Path

from pipeline.campaign.errors import CampaignError
from pipeline.campaign.limits import MAX_FILE_BYTES

__all__ = ["read_text"]

# UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(r"\r\r\n|\r\n|[\r\x85\u2028\u2029]")
_WIDE_SPACE = re.compile(r"[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile(r"[\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, with plain spaces and ``\\n`` line ends.

    Bytes of a legacy code page cannot be read without guessing, so they come back as U+FFFD
    for the caller to refuse wherever they matter.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        cause = f"cannot be read ({error.strerror}). Check the path."
        raise CampaignError(cause, str(path)) from None
    if len(raw) > MAX_FILE_BYTES:
        cause = f"is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB. Is it the right file?"
        raise CampaignError(cause, str(path))
    text = _LINE_END.sub("\n", raw.decode(_encoding(raw), errors="replace"))
    text = _INVISIBLE.sub("", _WIDE_SPACE.sub(" ", text))
    return text.removesuffix("\x1a")  # the end-of-file mark of old Windows tools


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark YAML starts with an ASCII character, whose zero bytes tell the encoding.
    zeros = "".join("x" if byte else "0" for byte in raw[:4])
    unmarked = {"000x": "utf-32-be", "x000": "utf-32-le", "0x0x": "utf-16-be", "x0x0": "utf-16-le"}
    return unmarked.get(zeros, "utf-8")
