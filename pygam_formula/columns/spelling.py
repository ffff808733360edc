"""Numbers, names and strings as R spells them, in labels and in the names of levels."""

from __future__ import annotations

_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"}


def format_number(value: float) -> str:
    """R's 15 significant digits, in fixed notation unless scientific notation is shorter."""
    mantissa, _, exponent = f"{value:.14e}".partition("e")
    if not exponent:
        return mantissa.replace("inf", "Inf").replace("nan", "NaN")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(len(mantissa.partition(".")[2]) - int(exponent), 0)
    return min(f"{value:.{decimals}f}", f"{mantissa}e{exponent}", key=len)


def quote_name(name: str) -> str:
    """A name as a formula must spell it: in backticks unless it is made of letters, digits, dots and underscores."""
    plain = name.replace(".", "_").isidentifier() and not (name[0] == "." and name[1:2].isdigit())
    return name if plain else quoted(name, "`")


def quoted(text: str, quote: str) -> str:
    return quote + text.translate(str.maketrans({**_ESCAPES, quote: f"\\{quote}"})) + quote
