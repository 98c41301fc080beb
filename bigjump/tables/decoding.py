"""From a text file's bytes to its text: finding the encoding, where the caller does not give it."""

import codecs
import re
import unicodedata
from itertools import pairwise

from bigjump.core.hints import quoted
from bigjump.tables.grid import NOT_A_TABLE, TableError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_FOR_FILES = ("punycode", "idna", "unicode-escape", "raw-unicode-escape")
"""Python knows these as encodings, but no table is saved in them, and some take quadratic time."""

_WESTERN = "cp1252"
_CODE_PAGES = {
    _WESTERN: 1.0,
    **dict.fromkeys(("cp1250", "cp1251", "cp1254", "cp1255", "cp932", "gb18030"), 0.4),
    **dict.fromkeys(("cp1253", "cp1256", "cp1257", "cp874", "cp949", "big5hkscs", "cp850", "mac-roman"), 0.3),
    "koi8-r": 0.15,
}
"""The code pages that are tried, each with a weight for how often it is met. A table has few words to go by."""
_SOUND_WESTERN_WEIGHT = 8.0
"""The weight of Windows-1252 where every word that it gives could be in some language."""
_MISSPELLING_WEIGHT = 0.01
"""What a code page's weight is multiplied by if none of the words that it gives could be in any language."""

_ALPHABETS = {
    "French": "àâæçéèêëîïôœùûüÿ",
    "German": "äöüßé",
    "Spanish and Catalan": "áàçéèíïñóòúü",
    "Portuguese": "áàâãçéêíóôõúü",
    "Italian": "àèéìíòóù",
    "Dutch": "áéèëíïóöúü",
    "Danish and Norwegian": "æøåéóòô",
    "Swedish and Finnish": "åäöéšž",
    "Icelandic": "áæðéíóöúýþ",
    "Estonian": "äõöüšž",
    "Polish": "ąćęłńóśźż",
    "Czech": "áčďéěíňóřšťúůýž",
    "Slovak": "áäčďéíĺľňóôŕšťúýž",
    "Hungarian": "áéíóöőúüű",
    "Romanian": "ăâîşţ",
    "Croatian and Slovene": "čćđšž",
    "Turkish": "âçğıîöşûü",
    "Lithuanian": "ąčęėįšųūž",
    "Latvian": "āčēģīķļņšūž",
}
"""The letters beyond ASCII of the languages that use the Latin code pages."""
_PUNCTUATION = "\xa0\u2018\u2019“”„«»–—…·°ºª®™©§€£¥¢²µ´"  # noqa: RUF001
"""The signs that may touch a word."""
_NOT_WESTERN = re.compile(
    r"""
    þ(?![aáeéiíoóuúyýæöjrv]) | ^ð | \w{3}ý$ | ý[lk]$           # Turkish, read as Icelandic
    | œ(?![uilsndt]|$) | ñ(?![aáeéiíoóuú]) | [aeoy]æ | iæ$     # Polish, read as French, Spanish or Danish
    | ê.*([wky]|[crs]z) | ([wky]|[crs]z).*ê
    | ì\w | è[aáeéoí] | ã[^\Woeisz]                            # Czech or Romanian, read as Italian or Portuguese
    | ^”\w                                                     # Japanese
    """,
    re.VERBOSE,
)
"""Spellings that a Western language has the letters for, but never uses."""

_SAMPLE_BYTES, _SAMPLE_WORDS = 200_000, 500
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]")
# The second byte of a Japanese or Chinese character may be any from @ to ~.
_WORD = re.compile(rb"[A-Za-z]{0,30}(?:[\x80-\xff][@-~]?[A-Za-z]{0,30}){1,60}")
_UNDECODED = re.compile("[\udc80-\udcff]")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode(_WESTERN, "replace") for byte in range(0x80, 0x100)}
"""What Windows-1252 makes of each byte that is no part of a UTF-8 character."""


def _words_beyond_ascii(raw: bytes) -> list[bytes]:
    """The first distinct words that have such bytes, however far into the file they start."""
    first = _BEYOND_ASCII.search(raw)
    start = max(first.start() - 30, 0) if first else 0
    return list(dict.fromkeys(_WORD.findall(raw[start : start + _SAMPLE_BYTES])))[:_SAMPLE_WORDS]


def _script(letter: str) -> str:
    return unicodedata.name(letter, "?").split()[0]


def _could_be_a_word(word: str) -> bool:
    """Whether some language could spell a word so. The wrong code page gives the likes of Wyp³ata and Ñóììà."""
    letters = [each for each in word if each.isalpha() and each not in _PUNCTUATION]
    signs = [each for each in word if not (each.isascii() or each.isalpha() or each in _PUNCTUATION)]
    if any(unicodedata.category(each)[0] == "C" or each == "\ufffd" for each in signs):
        return False
    if len(word) == 1 or word in ("m³", "km³", "cm³"):
        return True
    scripts = set(map(_script, letters))
    if scripts & {"CJK", "HIRAGANA", "KATAKANA", "HANGUL"} or scripts == {"HALFWIDTH"}:
        return not re.search("[a-z]", word)
    if len(scripts) > 1 or any(unicodedata.category(each) != "Mn" for each in signs):
        return False
    for before, after in pairwise(word):
        if before.islower() and after.isupper() and before in letters and not (before + after).isascii():
            return False
    if scripts != {"LATIN"}:
        return bool(letters) or len(set(word) - set("\xa0")) <= 2
    accented = [each.lower()[0] for each in letters if not each.isascii() and each != "İ"]
    if len(accented) == len(letters) > 2:
        return False
    return any(set(accented) <= set(alphabet) for alphabet in _ALPHABETS.values())


def _share_misspelt(words: list[bytes], encoding: str) -> float:
    texts = [word.decode(encoding, "replace") for word in words]
    misspelt = [
        text
        for text in texts
        if not _could_be_a_word(text) or (encoding == _WESTERN and _NOT_WESTERN.search(text.lower()))
    ]
    return len(misspelt) / len(texts)


def _code_page(words: list[bytes]) -> str:
    """The likeliest code page. On a few words chardet's confidence is always low, but its ranking is mostly right."""
    import chardet

    guesses = chardet.detect_all(
        b" ".join(words), ignore_threshold=True, include_encodings=list(_CODE_PAGES), compat_names=False
    )
    confidences = {guess["encoding"]: guess["confidence"] for guess in guesses}
    # chardet leaves out, or scores 0, a code page in which it knows none of the pairs of letters.
    least = max(confidences.values()) / 10 or 1.0

    def likelihood(encoding: str) -> float:
        misspelt = _share_misspelt(words, encoding)
        weight = _SOUND_WESTERN_WEIGHT if encoding == _WESTERN and not misspelt else _CODE_PAGES[encoding]
        return float(max(confidences.get(encoding, 0.0), least) * weight * _MISSPELLING_WEIGHT**misspelt)

    return max(_CODE_PAGES, key=likelihood)


def _is_mostly_utf8(words: list[bytes]) -> bool:
    """Whether bytes that are not UTF-8 are strays in a UTF-8 file. Text in a code page is seldom UTF-8 by chance."""
    texts = [word.decode("utf-8", "surrogateescape") for word in words]
    stray_count = len(_UNDECODED.findall("".join(texts)))
    mended = [_UNDECODED.sub("", text) for text in texts]
    sound = [text for text in mended if not text.isascii() and _could_be_a_word(text)]
    return sum(not letter.isascii() for text in sound for letter in text) >= stray_count


def _unicode_encoding(raw: bytes) -> str | None:
    """The encoding that a byte order mark names. UTF-16 with no mark is known by the zero beside each ASCII letter."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    return None


def _in_its_own_encoding(raw: bytes) -> str:
    encoding = _unicode_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        pass
    if encoding is None:
        words = _words_beyond_ascii(raw)
        encoding = "utf-8" if _is_mostly_utf8(words) else _code_page(words)
    if encoding == "utf-8":
        return raw.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
    return raw.decode(encoding, "replace")


def _in_the_given_encoding(raw: bytes, encoding: str) -> str:
    try:
        if codecs.lookup(encoding).name in _NOT_FOR_FILES:
            raise LookupError
        return raw.decode(encoding)
    except (LookupError, ValueError):
        raise TableError(
            f"The file cannot be read in the encoding {quoted(encoding)}. Correct 'encoding', or leave it out."
        ) from None


def decoded(raw: bytes, encoding: str | None) -> str:
    """A file's text, with a line feed at the end of each line. Binary files, HTML, JSON and PDF are refused."""
    text = _in_the_given_encoding(raw, encoding) if encoding else _in_its_own_encoding(raw)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # a byte order mark, and DOS's end of file
    is_binary = text.count("\0") > len(text) / 500 + 1
    if is_binary or text.lstrip().startswith(("<", "{")) or text.startswith("%PDF"):
        raise TableError(NOT_A_TABLE)
    return text.replace("\0", "\ufffd").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
