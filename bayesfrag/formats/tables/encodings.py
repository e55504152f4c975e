"""From bytes to text, with a warning wherever a label may come out garbled."""

import codecs
import re

from bayesfrag.errors import DataWarning, InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SMALL = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"
_CAPITAL = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜŒ"
# What Western European text does outside ASCII. Anything else suggests another code page, or a stray byte.
_WESTERN = re.compile(
    "|".join(
        (
            f"(?<=[A-Za-z])[{_SMALL}]",  # within a word
            f"(?<![a-z])[{_CAPITAL}](?=[A-Za-z0-9])|(?<=[A-Z])[{_CAPITAL}]",
            f"[{_SMALL}](?=[A-Za-z])|(?<= )[àéè](?= )",
            "[²³ºª](?![A-Za-z])|[°±µ\u00d7½¼¾€£§·‰\u00a0\u2013\u2014\u2018\u2019\u201c\u201d]",
        )
    )
)
_USUAL_PAIRS = ("çã", "çõ", "öß", "üß", "ää", "éé", "íñ", "úñ", "ñá", "ñé", "ñí", "ñó")
_FOREIGN_RUN = re.compile(r"[^\x00-\x7f]+")
# Left by an earlier program; or rare letters, which is what a short East Asian label that passes for UTF-8 gives.
_ALREADY_GARBLED = re.compile("\ufffd|[ÃÂ][\u00a1-\u00bf]|â€|[\u0080-\u009f\u01dd-\u0217\u0220-\u0257\u0260-\u02af]")


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _first_oddity(text: str) -> int | None:
    """Where text that was read as Western European stops looking so."""
    for run in _FOREIGN_RUN.finditer(text):
        letters = [i for i in range(*run.span()) if text[i] != "\u00a0"]
        if not letters:
            continue
        pair = text[letters[0] : letters[-1] + 1].lower()
        usual_pair = pair in _USUAL_PAIRS
        if not usual_pair and (len(letters) > 1 or not _WESTERN.match(text, letters[0])):
            return run.start()
    return None


def _stray_as_western(stray: re.Match[str]) -> str:
    """The cp1252 character of a byte that is not UTF-8. Python's surrogateescape holds it as U+DC00 plus the byte."""
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


def _unmarked(content: bytes) -> tuple[str, str, int | None]:
    """The text of a file that is not Unicode, what it was read as, and the place of the first doubt."""
    escaped = content.decode(errors="surrogateescape")
    strays = [found.start() for found in re.finditer("[\udc80-\udcff]", escaped)]
    ascii_bytes = len(escaped.encode("ascii", "ignore"))
    valid_utf8_bytes = len(content) - ascii_bytes - len(strays)  # those in characters of several bytes
    if valid_utf8_bytes >= 2 * len(strays):
        mended = re.sub("[\udc80-\udcff]", _stray_as_western, escaped)
        return mended, "UTF-8 with stray bytes", strays[0]
    western = content.decode("cp1252", "replace")
    oddity = _first_oddity(western)
    # Detection is reliable only on whole words in another script.
    if oddity is not None and re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        from charset_normalizer import from_bytes

        if guess := from_bytes(content[: 2**20]).best():
            text = content.decode(guess.encoding, "replace")
            first = _FOREIGN_RUN.search(text)
            return text, guess.encoding, first.start() if first else 0
    return western, "cp1252", oddity


def _unicode_form(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name if name != "utf-8-sig" or _is_utf8(content) else None
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8" if _is_utf8(content) else None


def _place(text: str, position: int) -> str:
    line = text.count("\n", 0, position) + 1
    before = text[max(position - 15, 0) : position].rpartition("\n")[2]
    after = re.split("[\r\n]", text[position : position + 8])[0]
    return f"line {line} reads {before + after!r}"


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, and a note where its encoding had to be guessed."""
    known = encoding or _unicode_form(content)
    doubt = None
    notes = []
    remedy = "If that is garbled, save the file as UTF-8 or, for observations, give --encoding (such as gbk or cp1250)."
    try:
        if known:
            text = content.decode(known)
        else:
            text, guess, doubt = _unmarked(content)
            notes.append(f"{name} is not Unicode, and was read as {guess}.")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{name} cannot be read as {encoding!r} ({error}). Give another encoding.") from None
        text = "\0"
    if "\0" in text:
        raise InputError(f"{name} is not readable text, nor a workbook. Save it as CSV (UTF-8) or as .xlsx.")
    if encoding:
        notes.append(f"{name} was read as {encoding}.")
    if doubt is not None:
        warn(f"{notes[0][:-1]}: {_place(text, doubt)}. {remedy}", DataWarning)
    elif not encoding and not text.isascii() and (garbled := _ALREADY_GARBLED.search(text)):
        warn(f"{name}: {_place(text, garbled.start())}. {remedy}", DataWarning)
    return text.rstrip("\x1a").replace("\ufeff", ""), notes
