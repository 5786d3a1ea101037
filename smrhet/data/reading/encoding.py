"""From bytes to text."""

import codecs
import re

import charset_normalizer

from .remarks import quoted

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_WESTERN = re.compile(
    r"[^\W\d\x00-\x7f]{3}|\w[³¹¼½¾£¥¯¿ºª][a-z]|[a-z]{3}[³¹]|[£¥¯][a-z]"
    r"|[\ufffdšžýðþŠŽÝÐÞ]|ñ(?![aeiouáéíóú])|õ(?!e)|[ìòù]\w|øí"
)
"""What letters of other code pages look like in cp1252."""
_CODE_PAGES = ["cp1250", "cp1252", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "gbk", "cp949"]
HEAD_BYTES = 4000
"""So much of the start of a file is enough for `marked`."""
_LEAST_SHARE_BROKEN = 0.9
"""In a file in one code page, nearly every line that is not ASCII is invalid as UTF-8. A few are valid by chance."""
_LINES_FOR_A_GUESS = 500


def marked(content: bytes) -> str | None:
    """The encoding, from a byte-order mark or the zeros that UTF-16 puts beside digits and separators."""
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:HEAD_BYTES]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    # In UTF-16, every second byte of ASCII text is 0. This asks for a quarter of the characters to be such.
    if max(even, odd) <= len(head) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def check_known(encoding: str) -> None:
    """Raise unless Python knows ``encoding`` as an encoding of text."""
    try:
        b"a".decode(encoding, "ignore")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None


def _is_utf8(line: bytes) -> bool:
    return line.decode(errors="ignore").encode() == line


def _in_code_page(content: bytes, remarks: list[str]) -> str:
    """Decode a file that is not UTF-8: as Western European if that spells well, or else by a guess that is reported."""
    lines = [line for line in content.splitlines() if not line.isascii()]
    broken = [line for line in lines if not _is_utf8(line)]
    if len(broken) < _LEAST_SHARE_BROKEN * len(lines):
        raise ValueError(
            f"The file mixes UTF-8 with another encoding, in the line {broken[0][:80]!r}. Mend it, or pass encoding=."
        )
    western = content.decode("cp1252", "replace")
    if not _NOT_WESTERN.search(western):
        return western
    best = charset_normalizer.from_bytes(
        b"\n".join(lines[:_LINES_FOR_A_GUESS]), cp_isolation=_CODE_PAGES, threshold=1.0
    ).best()
    encoding = best.encoding if best else "cp1252"
    text = decode(content, encoding, remarks)
    words = list(dict.fromkeys(re.findall(r"\w{0,30}[^\x00-\x7f]\w*", text)))
    remarks.append(
        f"The file is not UTF-8, and was read as {encoding}, which gives {quoted(words)}. If that is wrong, pass "
        "encoding=."
    )
    return text


def decode(content: bytes, encoding: str | None, remarks: list[str]) -> str:
    """The text of a file, in the given ``encoding``, or else in the one that it is found to have."""
    encoding = encoding or marked(content)
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff")
    except UnicodeError as error:
        if encoding is None:
            return _in_code_page(content, remarks)
        raise ValueError(f"The file is not in the encoding {encoding!r} ({error}); pass encoding=.") from None
