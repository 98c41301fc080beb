"""The signs and codes of currencies."""

import re
import unicodedata

_CODES = re.compile(
    "aed|ars|aud|bgn|brl|cad|chf|clp|cny|cop|czk|dem|dkk|dm|egp|eur|euros?|frf|ft|s?fr|gbp|hkd|huf|idr|ils|inr|isk|jpy|"
    "kč|kes|kr|krw|lei|mxn|myr|ngn|nok|nzd|pen|php|pln|r[mps]?|rmb|ron|rub|sar|sek|sgd|thb|tl|try|twd|uah|usd|vnd|zar|"
    "zł|円|元"
)
_LONGEST = 6


def is_currency(text: str) -> bool:
    """Whether a text is a sign such as € or US$, or a code. A word such as Mio is not, since it changes the number."""
    if len(text) > _LONGEST:
        return False
    if _CODES.fullmatch(text.lower().rstrip(".")):
        return True
    signs = [letter for letter in text if unicodedata.category(letter) == "Sc"]
    return len(signs) == 1 and text.endswith(signs[0]) and len(text) <= 4
