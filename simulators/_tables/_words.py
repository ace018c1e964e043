"""What the words of a line say about it: that it is a comment, a message, a sentence or a table's summary."""

import re
from collections.abc import Container, Iterable, Sequence

# A spreadsheet's errors, such as #N/A, #DIV/0! and a cell full of #, start like a comment and are not one.
HASH_COMMENT = re.compile(r"\s*+#(?!N/A|[A-Z/0_]++[!?]|#++[,;\t])")
# What starts a comment in one program or another.
COMMENT_MARK = re.compile(r"[\s\ufeff]*+(?:[#%]++|!++|//++|@)")

# A line that a program prints in passing, as in "WARNING: ..." or "[info] ...". A column may be called "error".
MESSAGE = re.compile(
    r"\W{0,20}+(?:(?:[\d/-]{8,10}[ T])?\d\d:\d\d:[\d.,]++\W{0,20}+)?"
    r"(?:(?i:warn(?:ing)?|caution)\b|(?:INFO|DEBUG|NOTE)\b|(?i:error|info|note|notice|debug)\s?[:!\]])"
)
# Words that name what a run has cost. They start a footer, and never a row of a table of numbers.
COST = re.compile(r"\b(?:elapsed|cpu|wall(?:time)?|run ?time|duration|memory|timings?|iterations)\b", re.IGNORECASE)
# Words that head a report below a table.
HEADLINE = re.compile(r"\b(?:summary|statistics|performance|timings?|breakdown|histogram|loop time)\b", re.IGNORECASE)
# Words that come when a table is over, but may also come after each of its rows.
CLOSING = re.compile(rf"{COST.pattern}|{HEADLINE.pattern}|\b(?:finished|done|completed?|exit|end)\b", re.IGNORECASE)
# The heading of a column that counts steps or time.
COUNTER = re.compile(
    r"(?:\w*?_)?(?:(?-i:t)|time|date|(?:time)?steps?|it|iter\w*|inc|increment|cycle|epoch)\b", re.IGNORECASE
)
# Words that announce the value that counts.
FINAL = re.compile(r"\b(?:final|last|converged|results?|solution|optim(?:al|um)|best)\b", re.IGNORECASE)
# Words that announce something worked out from a column, and not one of its values.
STATISTIC = re.compile(
    r"\b(?:totals?|sum|mean|average|avg|median|min|minimum|max|maximum|std|stdev|sd|rms|count)\b", re.IGNORECASE
)

# The heading of a column of names or notes, which may be numbers in some rows and words in others.
FREE_TEXT = re.compile(
    r"(?:\w*?[_ ])?(?:id|case|name|label|tag|run|sample|notes?|comments?|remarks?|status|flag)", re.IGNORECASE
)
# Words that end a message of what has happened, as in "Restart File Written".
EVENT = re.compile(r"written|saved|done|reached|reduced|created|updated|completed?|finished", re.IGNORECASE)

_PREPOSITIONS = frozenset(["to", "in", "at", "on", "from", "after"])
_LINKING_WORDS = frozenset(["the", "of", "for", "and", "with", "is", "was", "are", "were", "has", "been", "not", "by"])


def without_mark(line: str) -> str:
    """A line without the mark that makes it a comment."""
    mark = COMMENT_MARK.match(line)
    return line[mark.end() :] if mark else line


def is_sentence(words: Iterable[str], names: Container[str] = ()) -> bool:
    """Whether these words are prose, and so no headings. One of the wanted `names` proves nothing."""
    return any(word in _LINKING_WORDS and word not in names for word in words)


def is_prose(words: Sequence[str]) -> bool:
    """Whether a line's words, without its numbers, are those of a message: a cost with its unit, or a clause."""
    if len(words) > 1 and COST.fullmatch(words[0]) and words[-1] in ("s", "sec", "seconds", "ms", "min", "MB", "GB"):
        return True
    return len(words) > 2 and not (_PREPOSITIONS | _LINKING_WORDS).isdisjoint(words[1:-1])


def is_label(cell: str) -> bool:
    """Whether a cell introduces a value, as "Elapsed:" does."""
    return cell.endswith((":", "="))


def quoted(line: str) -> str:
    """The start of a line, for a message."""
    return f'"{" ".join(line[:400].split())[:80]}"'
