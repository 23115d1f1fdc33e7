"""The one sentence on what to conclude.

It goes by the two scores that judge a forecast's level as well as its ranking: the deviance skill
for counts, and the Brier skill for probabilities. A lead counts only if its interval excludes zero.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from zdsub.effective_days import FEWEST_EVENT_DAYS

_SUBJECTS = {"skill": "counts", "brier_skill": "probabilities"}
_NARROW = 0.05  # of the chosen model's own skill


class Rival(NamedTuple):
    label: str  # as a sentence names it
    differences: Mapping[str, Sequence[float]]  # by score: its own less the chosen's, low and high
    is_fair: bool = True  # whether the scored days were new to it

    @property
    def outcomes(self) -> dict[str, int]:
        """For each subject that has an interval, 1 if the chosen model wins, and −1 if it loses."""
        ends = {subject: self.differences[score][1:] for score, subject in _SUBJECTS.items()}
        known = {subject: each for subject, each in ends.items() if not np.isnan(each).any()}
        return {subject: int(high < 0) - int(low > 0) for subject, (low, high) in known.items()}

    @property
    def wins(self) -> bool:
        outcomes = self.outcomes.values()
        return self.is_fair and -1 in outcomes and 1 not in outcomes

    @property
    def lead(self) -> float:
        """Over the chosen model, as the mean of the skills that it has."""
        return float(np.nanmean([self.differences[score][0] for score in _SUBJECTS]))


def conclude(
    chosen: str, held_out: str, scores: Mapping[str, float], rivals: Sequence[Rival]
) -> str:
    """`scores` are the chosen model's. The first rival is the climatology."""
    if not (rivals := [rival for rival in rivals if rival.outcomes]):
        return (
            f"Nothing can be concluded, since fewer than {FEWEST_EVENT_DAYS} of the scored days "
            "have events."
        )
    groups = defaultdict(list)
    for rival in rivals:
        gaps = (abs(rival.differences[key][0]) > _NARROW * abs(scores[key]) for key in _SUBJECTS)
        groups[_phrase(rival.outcomes, "" if any(gaps) else "narrowly ")].append(rival.label)
    found = [phrase.format(_listed(labels)) for phrase, labels in groups.items()]
    text = f"On held-out {held_out}, {chosen} {_listed(found, ', and ')}"
    if winners := [rival for rival in rivals if rival.wins]:
        best = max(winners, key=lambda rival: rival.lead)
        text += f", so prefer {best.label}{', which scores best' if winners[1:] else ''}"
    elif not any(any(rival.outcomes.values()) for rival in rivals):
        text += ", so more days are needed to choose"
    elif scores["brier_skill"] > 0 and set(rivals[0].outcomes.values()) == {1}:
        text += ", so there is no reason to change it"
    if scores["skill"] > 0 >= scores["brier_skill"]:
        text += (
            f"; {chosen}'s Brier skill is {scores['brier_skill']:.1%} despite a deviance skill of "
            f"{scores['skill']:.1%}, so do not trust its probabilities above the climatology's"
        )
    return f"{text}."


def _phrase(outcomes: Mapping[str, int], how: str) -> str:
    won, lost, open_ = ([s for s, o in outcomes.items() if o == each] for each in (1, -1, 0))
    if won and lost:
        return f"beats {{}} on {won[0]} but loses on {lost[0]}"
    if not (clear := won or lost):
        return "cannot be told apart from {}"
    verb = how + ("beats {}" if won else "loses to {}")
    if len(clear) == len(_SUBJECTS):
        return verb
    return f"{verb} on {clear[0]}" + (f" (not clearly on {open_[0]})" if open_ else "")


def _listed(items: Sequence[str], last: str = " and ") -> str:
    return last.join(filter(None, [", ".join(items[:-1]), items[-1]]))
