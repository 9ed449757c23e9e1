"""What a column's name hints at. Names are cut short and run together: Clm_Count, numclaims."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache

# A word also stands for its plural, its beginning (expo, prem) and its consonants (clm, amt, cnt).
_WORDS = {
    "claim": "claim injury accident sinistre schade schaden siniestro skad",
    "count": "count number n nb no nr nbr frequency aantal anzahl nombre ant",
    "loss": "loss incurred indemnity ultimate",
    "money": "amount cost charge value size montant cout kost bedrag dollar",
    "paid": "paid payment payout settlement",
    "reserve": "reserve outstanding",
    "recovery": "recovery salvage subrogation",
    "average": "average avg mean severity ratio rate per log ln",
    "total": "total all sum overall",
    "basis": "gross net written earned annual technical commercial charged",
    "past": "previous prior past last history historic lag bonus credit discount free",
    "premium": "premium prime premie prima pramie gwp nwp gep nep",
    "exposure": "exposure payroll wage hour",
    "size": "weight duration time insured holder turnover coverage",
    "day": "day",
    "month": "month",
    "year": "year annee jaar jahr",
    "period": "period quarter half semester",
    "of cover": "calendar underwriting uw cover financial fiscal occurrence",
    "id": "id key reference code",
    "client": "client customer company member person policyholder household",
    "policy": "policy contract police polis certificate",
    "date": "date",
    "start": "start inception effective begin from",
    "end": "end expiry expiration to until",
    "area": "postcode postal zip zipcode plz",
    "longitude": "longitude lng",
    "latitude": "latitude",
    "birth": "birth dob born",
}
_CONCEPT = {word: concept for concept, words in _WORDS.items() for word in words.split()}
_FILLERS = {"of", "in", "the", "de"}
_IN_FULL, _CUT_SHORT = 2, 1


@dataclass(frozen=True)
class ColumnName:
    """A name's words, each with the concepts that it may stand for and how plainly."""

    words: dict[str, dict[str, int]]

    def says(self, *concepts: str) -> int:
        """2 if a word in full names one of these, 1 if a short form may, and else 0."""
        return max((each.get(c, 0) for each in self.words.values() for c in concepts), default=0)

    def besides(self, *concepts: str) -> list[str]:
        """The words that name none of these."""
        return [word for word, each in self.words.items() if not each.keys() & set(concepts)]


def _concepts(word: str) -> dict[str, int]:
    for whole in (word, word.removesuffix("s"), word.removesuffix("es"), re.sub("ies$", "y", word)):
        if whole in _CONCEPT:
            return {_CONCEPT[whole]: _IN_FULL}
    word = word.removesuffix("s") if len(word) > 3 else word
    consonants = not re.search("[aeiou]", word[1:])
    return {
        concept: _CUT_SHORT
        for known, concept in _CONCEPT.items()
        if (len(word) > 2 and known.startswith(word))
        or (consonants and len(word) > 1 and _is_skeleton(word, known))
    }


def _is_skeleton(word: str, known: str) -> bool:
    """Whether these consonants are a word's first and last, and some between, as amt of amount."""
    bare = known[0] + re.sub("[aeiou]", "", known[1:])
    return (
        bool(re.fullmatch(".*".join(map(re.escape, word)), bare)) and len(bare) < 2 * len(word) + 1
    )


def _unglued(word: str) -> list[str]:
    """Two words that were run together, if both are known or one is unmistakable."""
    if _concepts(word):
        return [word]
    best, chosen = 0.0, [word]
    for cut in range(1, len(word)):
        parts = [word[:cut], word[cut:]]
        known = [max(_concepts(part).values(), default=0) for part in parts]
        long = any(
            plain == _IN_FULL and len(part) > 3 and not part.startswith(("count", "rate", "size"))
            for part, plain in zip(parts, known, strict=True)
        )
        counted = parts[0] in ("num", "nb") and len(parts[1]) > 2
        if all(known) or long or counted:
            score = sum(plain * len(part) for part, plain in zip(parts, known, strict=True))
            best, chosen = max((best, chosen), (score, parts))
    return chosen


@cache
def read_name(name: str) -> ColumnName:
    plain = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())
    parts = [part for word in words if word not in _FILLERS for part in _unglued(word)]
    return ColumnName({part: _concepts(part) for part in parts})
