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
_BESIDE = re.compile(
    r"(mon|tues?|wed|wednes|thu|thurs?|fri|sat|satur|sun)(day)?|st|nd|rd|th|of|t|at|[ap]m"
)
_CLOCK = re.compile(r"(?:(?<=\d)T)?\d\d?:\d\d.*?(?= \d{4}$|$)")
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월](?: ?(\d\d?) ?[日일])?")
_NAME = r"[^\W\d_]{2,}\.?"
_HEADING = re.compile(  # such as "lundi 9 mars 2020" and "janv.-20"
    rf"([^\W\d_]{{2,}}(-feira)?[.,]* \d\d?\.? (de )?)?{_NAME}[-./, ]*(del? )?(\d\d?,? )?\d\d(\d\d)?"
)
# Words that stand beside a date's numbers.
_FILLERS = {"d", "de", "del", "den", "der", "le", "er", "o", "º", "feira", "kl", "klo", "um", "a"}
_FILLERS |= {"g", "gada", "m", "r", "roku", "г", "года", "р", "року"}  # noqa: RUF001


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
def _languages() -> dict[str, tuple[dict[str, int], set[str]]]:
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
        months = {word: k for word, k in short.items() if len(word) > 2}
        months = {x: k for x, k in months.items() if x not in MONTHS or x == MONTHS[k - 1]}
        months |= _spellings(full)
        months |= {"mrz": 3} if locale.language == "de" else {}
        days = _spellings((0, name) for _, name in names(locale.days))
        languages[str(locale.english_name)] = months, set(days)
    return languages


@lru_cache(maxsize=4096)
def _meanings(words: tuple[str, ...]) -> dict[str, int]:
    """The month that these name in each language in which any other is a weekday."""
    named = [word for word in map(_folded, words) if word not in _FILLERS]
    found: dict[str, int] = {}
    for language, (months, days) in _languages().items() if 0 < len(named) < 3 else ():
        for *others, word in named, named[::-1]:
            if word in months and all(other in days for other in others):
                found.setdefault(language, months[word])
    return found


def _words(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(_CLOCK.sub("", text).lower()))


def _is_english(words: tuple[str, ...]) -> bool:
    others = [word for word in words if not is_month(word)]
    return len(others) == len(words) - 1 and all(map(_BESIDE.fullmatch, others))


def is_month(word: str) -> bool:
    """In English."""
    return bool(_ENGLISH.fullmatch(word.lower()))


def names_month(text: str) -> bool:
    """Whether it is a date with a month's name, in any language."""
    if len(text) >= 50 or not _HEADING.fullmatch(text):
        return False
    return _is_english(words := _words(text)) or bool(_meanings(words))


def _may_name_month(text: str, bare: bool) -> bool:
    if bare:
        return bool(re.fullmatch(_NAME, text))
    numbers = re.findall(r"\d+", _CLOCK.sub("", text))
    return bool(0 < len(numbers) < 3 and max(map(len, numbers)) in (2, 4) and _words(text))


def in_english(texts: Sequence[str], bare: bool = False) -> Translation:
    """The language is that of most of the texts, which are dates or else `bare` names."""
    result, worded = list(texts), {}
    for k, text in enumerate(texts):
        if len(text) >= 50 or not _WORD.search(text):
            continue
        if match := _EAST_ASIAN.fullmatch(text):
            result[k] = "-".join(match.groups()) if match[3] else f"{match[2]}/{match[1]}"
        elif _may_name_month(text, bare):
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
    numbers, name = re.findall(r"\d+", _CLOCK.sub("", text)), MONTHS[month - 1]
    if len(numbers) == 2 or text[0].isdigit():
        return " ".join([numbers[0], name, *numbers[1:]])
    return " ".join([name, *numbers])
