"""Text that is not UTF-8: which code page it is likely to be in, and decoding it."""

import re
import unicodedata

_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "big5", "cp1253", "cp1255", "cp1256"]
_NEARLY_ALL, _MOST, _ENOUGH_LETTERS = 0.9, 0.8, 12
# The punctuation and the 3,755 commonest characters of GB 2312.
_COMMON_CHINESE = re.compile(rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]")
# The initials, vowels and finals that make up most Korean words and names, as Unicode names them.
_USUAL_SYLLABLE = re.compile("[GNDRMBSJCKTPH]?(A|AE|EO|E|YEO|O|WA|OE|YO|U|WEO|YU|EU|YI|I)(G|N|L|M|B|NG)?")
# Python's surrogateescape turns byte b into chr(0xDC00 + b). Five bytes that cp1252 lacks are read as Latin-1.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def decode_legacy(data: bytes, encoding: str) -> str:
    if encoding != "cp1252":
        return data.decode(encoding)
    # What is valid UTF-8 stays so: files edited on two systems hold both.
    return re.sub("[\udc80-\udcff]", lambda byte: _WESTERN[ord(byte[0])], data.decode(errors="surrogateescape"))


def guess_code_page(data: bytes) -> str:
    """Western text has a high byte here and there; other scripts have whole words of them."""
    words = re.findall(rb"[\x80-\xff][\x40-\xff]*(?: [\x80-\xff][\x40-\xff]*)*", data)
    foreign = [word for word in words if word.decode(errors="ignore").encode() != word][:1000]
    runs = [len(run) for word in foreign for run in re.findall(rb"[\x80-\xff]+", word)]
    if sum(length for length in runs if length > 2) <= sum(runs) / 2:
        return "cp1252"
    from charset_normalizer import from_bytes

    # The two commonest East Asian code pages have a plain signature. For the others, a library weighs the letters.
    sample = b" ".join(foreign)
    pairs = re.findall(rb"[\x81-\xfe].?", sample, re.S)
    is_chinese = sum(bool(_COMMON_CHINESE.fullmatch(pair)) for pair in pairs) >= _NEARLY_ALL * len(pairs)
    likely = ["cp949"] if _is_korean(foreign) else ["gb18030"] if is_chinese else []
    others = (match.encoding for match in from_bytes(sample, cp_isolation=_OTHER_SCRIPTS))
    return next((name for name in (*likely, *others) if "\ufffd" not in data.decode(name, "replace")), "cp1252")


def _is_korean(phrases: list[bytes]) -> bool:
    """Korean and Chinese share their byte pairs. Read as Korean, Chinese gives Han characters or unusual syllables."""
    text = b"\n".join(phrases).decode("euc_kr", "replace")
    letters = set(re.findall(r"[^\W\x00-\x7f]|\ufffd", text))
    hangul = [letter for letter in letters if "가" <= letter <= "힣"]
    if not hangul or len(hangul) < _NEARLY_ALL * len(letters):
        return False
    usual = sum(bool(_USUAL_SYLLABLE.fullmatch(unicodedata.name(letter).split()[-1])) for letter in hangul)
    # Chinese has no spaces between its words.
    return " " in text or len(hangul) >= _ENOUGH_LETTERS or usual >= _MOST * len(hangul)
