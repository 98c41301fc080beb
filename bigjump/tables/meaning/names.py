"""What a column's name says that it holds.

A name is read as a phrase, and not searched for words. Its subject is the last telling word before any preposition
or bracket. So "Incurred to date" and "Loss net of deductible" are amounts, but "Date paid" and "Loss limit" are not.
"""

import re
import unicodedata
from enum import Enum, auto

from bigjump.tables.currencies import is_currency
from bigjump.tables.labels import key_of


class Subject(Enum):
    IDENTIFIER = auto()
    DATE = auto()
    """A date or a year."""
    DURATION = auto()
    """A month, an age or the like, which does not place a row in a year."""
    AMOUNT = auto()
    RESERVE = auto()
    """The part of a claim that has yet to be paid."""
    SIDE_AMOUNT = auto()
    """Money that goes with a claim but is not its size, such as an expense or a recovery."""
    OTHER = auto()
    """Something that is known to be none of these, such as a premium, a rate or a cause."""
    UNKNOWN = auto()


def _any_of(*patterns: str) -> re.Pattern[str]:
    """A pattern that matches any of some space-separated patterns."""
    return re.compile("|".join(" ".join(patterns).split()))


# Words have lost their case and their accents. \w* allows for compounds, as in Schadendatum.
_TELLING_WORDS = {
    Subject.IDENTIFIER: _any_of(
        r"id no nr num number numero ref reference index obs row code zip postcode key unnamed",
        r"\w+(nr|nummer|番号|编号)",
        "(claim|event|policy|loc|acc|sample|summary|period|anls|sim|trial|year)(id|no|num|number|ref)",
    ),
    Subject.DATE: _any_of(
        r"\w*(year|jahr|jaar|date|datum|dato) years yr [aupf]w?y yoa (skade)?aa?r annee an+o rok vuosi data fecha dt",
        r"\w*(日|年|年度|日期) дата год",
    ),
    Subject.DURATION: _any_of("months? days? hours? minutes? weeks? quarter age lag delay duration"),
    Subject.RESERVE: _any_of(
        r"\w*reserves? outstanding unpaid os oslr rbns ibne?r provisions? \w*ruckstellung r[ei][sz]er[vw]a"
    ),
    Subject.SIDE_AMOUNT: _any_of(
        "expenses? [au]?lae dcc fees? legal defen[cs]e recover(y|ies|ed|able) salvage subrogation refunds? tax vat",
        "interest handling adjust(er|ing) commission frais gastos spese regress",
    ),
    Subject.OTHER: _any_of(
        "count frequency freq rate ratio pct percent(age)? share factor weight probability score rank",
        "limit deductible excess retention attachment franchise premiums? pra?e?mie prime exposure tiv insured",
        "turnover revenue payroll salary wages? population area lat(itude)? lon(gitude)? magnitude speed",
        "type cause description status name category class location currency flag indicator version",
    ),
    Subject.AMOUNT: _any_of(r"\w*loss(es)? damages? dam indemnity severity"),
}
_MONEY_WORDS = _any_of(
    r"\w*(amount|paid|incurred|cost|costs|size) amt ultimate estimate quantum total\w* net fgu gross\w*",
    r"payments? settlement payout",
    r"\w*(bel[øo][bp]|betrag|bedrag|aufwand|zahlung) \w*schaden?(hohe|summe)? montant cout import[eo] kwota tutar\w*",
    r"\w*(額|额|金) сумма",
)
"""They make a name an amount's only if it has no telling word: "Premium paid" is a premium."""
_NEUTRAL_WORDS = _any_of(
    r"claim(s|ed)? clm sinistres? skade\w* of in the to date as at ground up gu reported final settled value \d+",
    "economic property normali[sz]ed indexed trended adjusted estimated event annual",
)
_CLAIM_WORDS = _any_of(r"claim\w* clm sinistr\w+ siniestro\w* skade\w* \w*schade\w* szkod\w+ case file dossier")
_TO_DATE = re.compile(r"\b((year|inception) )?to date\b")
_QUALIFIER = re.compile(
    r" (as (of|at)|(net|gross) of|after|before|above|below|over|per|in|at|to|for|from|by|(ex|in)cl\w*|less|with\w*) .*"
)
_OF = re.compile(r" (of|de|du|del|di|d) .*")
_BRACKETS = re.compile(r"[(\[].*?([)\]]|$)")
_WORD_BREAKS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[A-Za-z])(?=\d)|[\W_]+")


def _words(text: str) -> list[str]:
    """In lower case and without accents. "SDLossInd" and "sd_loss_ind" give the same three."""
    letters = unicodedata.normalize("NFKD", text.replace("#", " no ").replace("%", " pct ").replace("+", " plus "))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return key_of(_WORD_BREAKS.sub(" ", plain)).split()


def _subject_of(phrase: str) -> Subject | None:
    """The subject of the phrase's last telling word, if it has one."""
    for word in reversed(phrase.split()):
        for subject, pattern in _TELLING_WORDS.items():
            if pattern.fullmatch(word):
                return subject
    return None


class Name:
    """A column's header."""

    def __init__(self, text: str) -> None:
        self.words = _words(text)
        self._main_words = _words(_BRACKETS.sub(" ", text)) or self.words
        without_currency = [word for word in self._main_words if not is_currency(word)]
        self.spellings = {"".join(self.words), "".join(self._main_words), "".join(without_currency)}
        self.subject = self._subject()

    def is_one_of(self, names: str) -> bool:
        """Whether it is one of some space-separated names, apart from its case, spaces, currency and brackets."""
        return not self.spellings.isdisjoint(names.split())

    def has(self, pattern: str) -> bool:
        """Whether a regular expression is found in its words, which are joined by single spaces."""
        return bool(re.search(pattern, " ".join(self.words)))

    @property
    def speaks_of_money(self) -> bool:
        """Whether any word is one for an amount, whatever the subject is."""
        return any(_MONEY_WORDS.fullmatch(word) or _subject_of(word) is Subject.AMOUNT for word in self.words)

    @property
    def speaks_of_claims(self) -> bool:
        return any(map(_CLAIM_WORDS.fullmatch, self.words))

    @property
    def is_plain_amount(self) -> bool:
        """Whether it names an amount, and has no unknown word that might make it some lesser one."""
        is_a_bare_cost = self.is_one_of("costs kosten")  # as often a claim's expenses as its size
        return (
            self.subject is Subject.AMOUNT
            and not is_a_bare_cost
            and all(
                _MONEY_WORDS.fullmatch(word) or _NEUTRAL_WORDS.fullmatch(word) or is_currency(word) or _subject_of(word)
                for word in self._main_words
            )
        )

    def _subject(self) -> Subject:
        phrase = _QUALIFIER.sub("", _TO_DATE.sub("", " ".join(self._main_words)))
        # "Date of loss" is a date, but "Amount of premium" has its telling word after the "of".
        subject = _subject_of(_OF.sub("", phrase)) or _subject_of(phrase)
        is_money = any(map(_MONEY_WORDS.fullmatch, phrase.split()))
        if subject in (Subject.RESERVE, Subject.SIDE_AMOUNT) and self.has(r"(loss|paid|indemnity) (and|plus) "):
            return Subject.AMOUNT
        if subject is None and is_money:
            return Subject.AMOUNT
        if subject is None and self.is_one_of("os"):  # as in O/S
            return Subject.RESERVE
        if subject is None and self.is_one_of("policy"):
            return Subject.IDENTIFIER
        return subject or Subject.UNKNOWN
