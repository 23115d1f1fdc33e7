"""What a change to an upload cannot decide alone."""

from collections.abc import Mapping

from zdsub.errors import InputError

REPEATS, CELLS = "repeats", "cells"


class Question(InputError):
    """Nothing has changed. Ask, and try again with one of `choices` as the answer to `key`.

    `choices` gives each answer's words on a button.
    """

    def __init__(self, text: str, key: str, choices: Mapping[str, str]) -> None:
        super().__init__(text)
        self.key, self.choices = key, choices
