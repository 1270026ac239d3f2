"""The names of months in the common languages."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LANGUAGES = (
    "en fr de de_AT es es_PE pt it nl ca gl ro da sv nb is fi et lv lt pl cs sk sl hr bs sr "
    "sr_Latn hu el tr ru uk bg id ms sw ar he"
)
_WORD = re.compile(r"[^\W\d_]+")
_ENGLISH = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?"
)
_BESIDE = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|.{1,2}|utc|gmt|[ecmpb][sd]t")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월](?: ?(\d\d?) ?[日일])?")
_NAME = r"[^\W\d_]{3,}\.?"
_DATED = re.compile(  # such as "lundi 9 mars 2020", "janv.-20" and "2020. március 9."
    rf"({_NAME}(-feira)?,? )?(den )?(\d\d?[^\W\d_]{{0,2}}[-./ ]*)?(de |d.)?{_NAME}[-./, ]*(del? )?"
    rf"(\d\d?,? )?(\d\d|\d{{4}})(\D{{0,6}}\d\d?:\d\d.*| ?[^\W\d_]{{1,4}}\.?)?"
    rf"|(\d\d|\d{{4}})[-./ ]*([mg]\. )?(\d\d?\. )?{_NAME}[-./ ]*(\d\d?\.?( d\.)?)?"
)


class Translation(NamedTuple):
    texts: list[str]  # with the months in English
    unclear: tuple[int, str] | None = None  # a text on which languages disagree, and how


def _folded(word: str) -> str:
    """Accents are often left out."""
    letters = unicodedata.normalize("NFD", word.casefold()).replace("ı", "i").replace("ł", "l")  # noqa: RUF001
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _spellings(names: Iterable[tuple[int, str]]) -> dict[str, int]:
    """Those that stand for only one number."""
    meanings: dict[str, set[int]] = {}
    for number, name in names:
        for word in _WORD.findall(name.replace("-feira", ""))[-1:]:  # as in "de gener"
            for spelling in word, word.replace("ä", "ae"):
                meanings.setdefault(_folded(spelling), set()).add(number)
    return {word: min(numbers) for word, numbers in meanings.items() if len(numbers) == 1}


@cache
def _languages() -> dict[str, tuple[dict[str, int], dict[str, int]]]:
    """Each one's months and weekdays."""
    from babel import Locale

    def names(forms: Mapping) -> Iterator[tuple[int, str]]:
        for context in "format", "stand-alone":  # the first has any genitive
            for width in "wide", "abbreviated":
                yield from forms[context][width].items()

    languages = {}
    for locale in map(Locale.parse, _LANGUAGES.split()):
        full = list(names(locale.months))
        # Spreadsheets and statistical programs have abbreviations of their own.
        short = _spellings((k, name[:size]) for k, name in full for size in (3, 4))
        months = {word: k for word, k in short.items() if len(word) > 2} | _spellings(full)
        months |= {"mrz": 3} if locale.language == "de" else {}
        languages[str(locale.english_name)] = months, _spellings(names(locale.days))
    return languages


@lru_cache(maxsize=4096)
def _meanings(words: tuple[str, ...]) -> dict[str, int]:
    """The month that these name in each language, perhaps after a weekday."""
    found = {}
    for language, (months, days) in _languages().items():
        named = [word for word in map(_folded, words) if word in months]
        if len(named) == 1 or (len(named) == 2 and named[0] in days):
            found[language] = months[named[-1]]
    return found


def _words(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(_CLOCK.sub("", text).lower()))


def _is_english(words: tuple[str, ...]) -> bool:
    return sum(1 if _ENGLISH.fullmatch(x) else 2 * (not _BESIDE.fullmatch(x)) for x in words) <= 1


def is_month(word: str) -> bool:
    """In English."""
    return bool(_ENGLISH.fullmatch(word.lower()))


def names_month(text: str) -> bool:
    """Whether it is a date with a month's name, in any language."""
    return len(text) < 50 and bool(_DATED.fullmatch(text) and _meanings(_words(text)))


def in_english(texts: Sequence[str], bare: bool = False) -> Translation:
    """The language is that of most of the texts, which are dates or else `bare` names."""
    result, worded = list(texts), {}
    for k, text in enumerate(texts):
        if len(text) >= 50 or not _WORD.search(text):
            continue
        if match := _EAST_ASIAN.fullmatch(text):
            result[k] = "-".join(match.groups()) if match[3] else f"{match[2]}/{match[1]}"
        elif _WORD.fullmatch(text.removesuffix(".")) if bare else _DATED.fullmatch(text):
            worded[k] = _words(text)
    if all(map(_is_english, set(worded.values()))):
        return Translation(result)
    meanings = {k: _meanings(words) for k, words in worded.items()}
    known = {name: sum(name in x for x in meanings.values()) for name in _languages()}
    best, *rivals = (name for name in known if known[name] == max(known.values()))
    for k, meaning in meanings.items():
        if len(readings := {meaning[x]: x for x in (*rivals[::-1], best) if x in meaning}) > 1:
            ways = (f"month {month} in {name}" for month, name in sorted(readings.items()))
            return Translation(result, (k, " but ".join(ways)))
        if meaning and best not in meaning:
            # Beside another language's, a name is clear only if it has one meaning in all.
            months = set(meaning.values())
            result[k] = _rewritten(texts[k], min(months)) if len(months) == 1 else "?"
        elif meaning:
            result[k] = _rewritten(texts[k], meaning[best])
    return Translation(result)


def _rewritten(text: str, month: int) -> str:
    """With its numbers in their order, and no other words."""
    text, name = _CLOCK.sub("", text), MONTHS[month - 1]
    last = [x for x in _WORD.finditer(text) if month in _meanings((x[0].lower(),)).values()][-1]
    before, after = (re.findall(r"\d+", x) for x in (text[: last.start()], text[last.end() :]))
    return " ".join([*before, name, *after])
