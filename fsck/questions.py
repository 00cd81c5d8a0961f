"""Asking about each repair on a terminal."""

from __future__ import annotations

from s5fs.check.report import Finding

_ANSWERS = ("yes", "no", "all", "quit")


class Questions:
    """One run's dialogue. `asked` has the code and message of each finding that it has shown."""

    def __init__(self) -> None:
        self.asked: set[tuple[str, str]] = set()
        self._yes_to_all = False

    def ask(self, finding: Finding) -> bool:
        """Ask whether to make a repair. Nothing is written yet, so `quit` changes nothing."""
        if self._yes_to_all:
            return True
        self.asked.add((finding.code, finding.message))
        print(f"{finding.message} [{finding.code}]")
        answer = _read_answer(f"  {finding.problem.repair.capitalize()}? [{'/'.join(_ANSWERS)}] ")
        if answer == "quit":
            raise KeyboardInterrupt
        if answer == "no" and not finding.problem.optional:
            print("  Other repairs depend on this one, so no more are made.")
        self._yes_to_all = answer == "all"
        return answer != "no"


def _read_answer(prompt: str) -> str:
    """Prompt until the start of an answer is typed. The end of input means quit."""
    while True:
        try:
            typed = input(prompt).strip().lower()
        except EOFError:
            return "quit"
        for answer in _ANSWERS:
            if typed and answer.startswith(typed):
                return answer
