"""A BLT file as tokens. Its comments are dropped, and a line break is only white space."""

import re

from votelab._core.errors import InputError

# Nothing in quotes or in a ballot's identifier opens a comment. Nor does the # of "Ward #3".
_COMMENT = re.compile(r'"[^"\n]*"|\([^)\n]*\)|(/\*)|(#(?:(?<![^\W\d]#)(?<![^\W\d] #)|(?!\S)).*)')
_NESTED = re.compile(r"/\*|\*/")
_TOKEN = re.compile(r'\([^)]*\)|".*|[\[\]]|[^\s,\[\]"]+|(?<=,)\s*,')


def without_comments(text: str, source: str) -> str:
    """Drop ``# ...`` and ``/* ... */``, which may nest. Every line keeps its number."""
    kept, start, at = [], 0, 0
    while found := _COMMENT.search(text, at):
        at, depth = found.end(), int(bool(found[1]))
        while depth:
            if not (mark := _NESTED.search(text, at)):
                line = text.count("\n", 0, found.start()) + 1
                raise InputError(f"{source}, line {line}: this /* is never closed. Add its */.")
            at, depth = mark.end(), depth + (1 if mark[0] == "/*" else -1)
        if found[1] or found[2]:
            kept += [text[start : found.start()], " ", "\n" * text.count("\n", found.start(), at)]
            start = at
    return "".join([*kept, text[start:]])


def split(line: str) -> list[str]:
    """An empty cell between commas is a skipped rank. Text from a quote onwards is one token."""
    if line.replace(" ", "").isdecimal():  # most lines, and far faster
        return line.split()
    tokens = _TOKEN.findall(line.rstrip(",; \t"))
    return ["-" if token.strip() == "," else token for token in tokens]


class Tokens:
    """Hands out one token at a time, and knows the line that it came from."""

    def __init__(self, text: str, source: str) -> None:
        self.source, self.line = source, 0
        self._lines = text.split("\n")
        self._waiting: list[str] = []  # the rest of the line, backwards

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.line}"

    def take(self) -> str:
        """The next token, or "" at the end of the file."""
        while not self._waiting and self.line < len(self._lines):
            self._waiting = split(self._lines[self.line])[::-1]
            self.line += 1
        return self._waiting.pop() if self._waiting else ""

    def until(self, last: str) -> list[str]:
        """The tokens before ``last``. If it never comes, the final one is "" or is quoted."""
        if self._waiting[:1] == [last] and self._waiting.count(last) == 1:  # the usual line
            found, self._waiting = self._waiting[:0:-1], []
            return found
        found = []
        while (token := self.take()) != last:
            found.append(token)
            if token[:1] in ("", '"'):
                break
        return found

    def line_has_end(self) -> bool:
        """Whether a 0 is still to come on this line."""
        return "0" in self._waiting

    def remaining_lines(self) -> list[str]:
        return [" ".join(self._waiting[::-1]), *self._lines[self.line :]]
