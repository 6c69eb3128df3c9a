"""From the bytes of a file to the text of its table."""

import codecs
import io
import re

_MARKS = {  # UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAVE = "Save it as 'CSV UTF-8'."
_FENCE = re.compile(r" {0,3}(?:`{3,}|~{3,}) *[\w/+-]*\s*")


def decode(content: bytes, source: str, doubts: list[str]) -> tuple[str, str]:
    """Return the text and its encoding."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{source} is a workbook or an archive, not a text file. {_SAVE}")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:4].count(0) == 2:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = len(content[: error.start + 1].splitlines())
        problem = f"{source}, line {line}: byte {content[error.start]:#x} is not {encoding} text"
        text = content.decode("cp1252", errors="replace")
        if encoding != "utf-8" or "\ufffd" in text or "\0" in text:
            raise ValueError(f"{problem}. {_SAVE}") from None
        encoding = "cp1252"
        doubts.append(
            f"{problem}, so the file was read as Windows-1252. Its numbers are not affected, but "
            f"letters in its names may be. {_SAVE}"
        )
    return text.replace("\ufeff", "").rstrip("\0\x1a"), encoding


def unfence(text: str, source: str) -> str:
    """Blank all but the inside of any Markdown code block. Lines keep their numbers."""
    lines = list(io.StringIO(text, newline=""))
    fences, quotes = [], 0
    for i, line in enumerate(lines):
        inside_quotes = quotes % 2 == 1
        if not inside_quotes and _FENCE.fullmatch(line):
            fences.append(i)
        quotes += line.count('"')
    if not fences:
        return text
    if len(fences) > 2:
        raise ValueError(
            f"{source}, line {fences[2] + 1}: a second Markdown code block begins. "
            "Keep one table in a file."
        )
    # A lone fence may open the table or close it, so nothing else is left out.
    inside = range(fences[0], fences[1]) if len(fences) == 2 else range(len(lines))
    return "".join(
        line if i in inside and i not in fences else line[len(line.rstrip("\r\n")) :]
        for i, line in enumerate(lines)
    )
