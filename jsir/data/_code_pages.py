"""The likeliest code page of text that is not UTF-8.

Only a few names show it, which is too little for detectors that were made for prose. So each page
is scored by how well its reading of the words fits the spelling of a language that uses it. The
spelling is a chain of letters, learnt from the names of places and months in Babel.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from math import log

import numpy as np
from scipy.special import logsumexp

_WESTERN = "fr de es pt it nl da sv fi nb is ca"
_CENTRAL = "pl cs sk hu sl hr ro"
_PAGES = {  # each one's languages, and the log odds against it before any word is seen
    "cp1252": (_WESTERN, -1),
    "cp1250": (_CENTRAL, 3),
    "iso8859-2": (_CENTRAL, 5),
    "cp1251": ("ru uk bg sr", 3),
    "koi8-r": ("ru", 7),
    "cp866": ("ru", 7),
    "cp1253": ("el", 4),
    "cp1254": ("tr", 3),
    "cp1255": ("he", 5),
    "cp1256": ("ar fa", 5),
    "cp1257": ("lt lv et", 4),
    "cp874": ("th", 5),
    "mac-roman": (_WESTERN, 5),
    "cp850": (_WESTERN, 6),
    "cp932": ("ja", 3),
    "euc-jp": ("ja", 6),
    "gbk": ("zh", 3),
    "cp949": ("ko", 3),
    "cp950": ("zh_Hant", 4),
}
# The characters in everyday use are a range of each country's standard.
_EVERYDAY = {
    "ja": ("euc-jp", b"\xa4\xa1", b"\xcf\xd3"),
    "zh": ("gb2312", b"\xb0\xa1", b"\xd7\xf9"),
    "ko": ("euc-kr", b"\xb0\xa1", b"\xc8\xfe"),
    "zh_Hant": ("big5", b"\xa4\x40", b"\xc6\x7e"),
}
_WORD = re.compile(rb"(?:[A-Za-z]|[\x80-\xff][@-~]?){1,40}")
_PUNCTUATION = re.compile(  # where it is no sign of a wrong page
    "[\xa0\u2019–—]|(?<=l)·(?=l)|^[\u2018“„«»£€µ±©°·•§]|[”“«»…°ºª®™²³†‡]$"
)
_ITALIAN = "città così lì più però può giù andò parlò virtù"  # Babel's names lack these endings
_WORDS = 300  # that are scored
_CHUNK = 1 << 18
_CLEAR = 3.0  # log odds


def code_page(content: bytes) -> tuple[str, str | None]:
    """The likeliest, and another that reads the words otherwise and is nearly as likely."""
    words = _sample(content)
    sample = b" ".join(words)
    undecoded = sample.decode(errors="replace").count("\ufffd")
    if undecoded < len(re.findall(rb"[\x80-\xff]", sample)) / 10:
        return "utf-8", None  # with a stray byte
    if all(_PUNCTUATION.sub("", x.decode("cp1252", "replace")).isascii() for x in words):
        return "cp1252", None
    readings = {page: [word.decode(page, "replace") for word in words] for page in _PAGES}
    scores = {page: _score(readings[page], page) for page in _PAGES}
    best, *others = sorted(_PAGES, key=lambda page: -scores[page])
    close = (page for page in others if scores[page] > scores[best] - _CLEAR)
    return best, next((page for page in close if readings[page] != readings[best]), None)


def _sample(content: bytes) -> list[bytes]:
    """Different words that are not ASCII."""
    words: dict[bytes, None] = {}
    chunks = (content[k : k + _CHUNK] for k in range(0, len(content), _CHUNK))
    for count, chunk in enumerate(chunk for chunk in chunks if not chunk.isascii()):
        words |= {word: None for word in _WORD.findall(chunk) if not word.isascii()}
        if len(words) >= _WORDS or count == 20:
            break
    return list(words)[:_WORDS]


def _score(words: list[str], page: str) -> float:
    """Most words are of one language, and the rest of any that the page can write."""
    languages, odds = _PAGES[page]
    spaced = [_PUNCTUATION.sub(" ", word) for word in words]
    fits = np.array([list(map(_spelling(language), spaced)) for language in languages.split()])
    mixed = np.logaddexp(fits + log(0.8), logsumexp(fits, axis=0) + log(0.2 / len(fits)))
    marks = sum(len(_PUNCTUATION.findall(word)) for word in words)
    capitals = sum(a.islower() and b.isupper() for word in words for a, b in pairwise(word))
    return mixed.sum(axis=1).max() - odds - 6 * marks - 6 * capitals


def _lower(text: str) -> str:
    """Turkish and Romanian have letters that the code pages or `lower` write otherwise."""
    return text.replace("İ", "i").lower().replace("ș", "ş").replace("ț", "ţ")


@cache
def _spelling(language: str) -> Callable[[str], float]:
    """Gives the log of the chance of a word."""
    from babel import Locale

    locale = Locale.parse(language)
    groups = locale.territories, locale.languages, locale.currencies, locale.scripts
    names = [
        name for group in (*groups, locale.months["format"]["wide"]) for name in group.values()
    ]
    names += [zone["city"] for zone in locale.time_zones.values() if "city" in zone]
    text = f" {' '.join(sorted(set(_lower(' '.join(names)).split())))} "
    text += f"{_ITALIAN} " * 5 * (language == "it")
    singles, pairs = Counter(text), Counter(pairwise(text))
    followers = Counter(first for first, _ in pairs)

    @cache
    def alone(letter: str) -> float:
        seen = singles[letter] / len(text)
        if letter.isascii():
            return max(seen, 3e-3 if letter.isalpha() else 1e-5)
        if language in _EVERYDAY:
            standard, first, last = _EVERYDAY[language]
            everyday = first <= letter.encode(standard, "ignore") <= last
            return 0.3 * seen + (2e-4 if everyday else 2e-6 if letter.isalpha() else 1e-8)
        return max(seen, 2e-3) if singles[letter] > 2 else 2e-5 if letter.isalpha() else 1e-6

    @cache
    def after(first: str, second: str) -> float:
        weight = 3 * followers[first] + 10
        return log((pairs[first, second] + weight * alone(second)) / (singles[first] + weight))

    return lambda word: sum(after(*x) for x in pairwise(f" {' '.join(_lower(word).split())} "))
