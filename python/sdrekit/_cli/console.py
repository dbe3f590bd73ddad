"""Output on a console that lacks mathematical symbols, as a pipe on Windows does."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "sdrekit.spell"
_SIGNS = {
    **{"−": "-", "–": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "∞": "inf", "‖": "|"},
    **{"²": "^2", "³": "^3", "½": "1/2", "ᵀ": "^T", "\N{COMBINING DOT ABOVE}": "'"},
    "\N{COMBINING DIAERESIS}": "''",
}


def _spell(symbol: str) -> str:
    if symbol.isascii() or symbol in _SIGNS:
        return _SIGNS.get(symbol, symbol)
    if (parts := unicodedata.normalize("NFKD", symbol)) != symbol:
        return "".join(map(_spell, parts))
    name = unicodedata.name(symbol, "")
    if name.startswith("GREEK"):
        letter = name.split()[-1].replace("LAMDA", "LAMBDA")
        return letter.capitalize() if symbol.isupper() else letter.lower()
    return symbol.encode("ascii", "backslashreplace").decode()


def _replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


def spell_out_missing_symbols() -> None:
    """From now on, μ is printed as `mu` and ẋ as `x'` where the encoding has neither."""
    codecs.register_error(_HANDLER, _replace)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
