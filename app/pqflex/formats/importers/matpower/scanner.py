"""A cursor over MATLAB source."""

import re

from pqflex.formats.text import printable
from pqflex.model import InputError

STRING = re.compile(r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\"")
# A quote straight after a value transposes it, and opens no string.
_STRING_OR_COMMENT = re.compile(rf"(?<![\w)\]}}.'\"])({STRING.pattern})|(\.\.\.).*|[%#].*")
_BLANKS = re.compile(r"(?:[^\S\n]|\.\.\.\n)*")


class Scanner:
    def __init__(self, source: str) -> None:
        self._source_lines = source.split("\n")
        self.text = "\n".join(_code_lines(self._source_lines)) + "\n"
        self.position = 0

    def skip_blanks(self) -> bool:
        """Move over spaces and continued line ends, and say whether there were any."""
        start = self.position
        self.take(_BLANKS)
        return self.position > start

    def take(self, pattern: re.Pattern[str]) -> str:
        """Consume and return what the pattern matches here, or return the empty string."""
        match = pattern.match(self.text, self.position)
        if match is None:
            return ""
        self.position = match.end()
        return match[0]

    def accept(self, symbol: str) -> bool:
        self.skip_blanks()
        found = self.text.startswith(symbol, self.position)
        self.position += len(symbol) if found else 0
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.refusal(f'expected "{symbol}"')

    def peek(self) -> str:
        return self.text[self.position : self.position + 1]

    def refusal(self, problem: str) -> InputError:
        line = min(self.text.count("\n", 0, self.position), len(self._source_lines) - 1)
        return InputError(f"line {line + 1}: {problem}: {printable(self._source_lines[line].strip()[:120])}")


def _code_lines(lines: list[str]) -> list[str]:
    """The lines without their comments. None is removed, so that line numbers hold."""
    code, open_blocks = [], 0
    for line in lines:
        open_blocks += line.strip() == "%{"
        code.append("" if open_blocks else _STRING_OR_COMMENT.sub(lambda m: m[1] or m[2] or "", line))
        open_blocks -= open_blocks > 0 and line.strip() == "%}"
    return code
