"""Where a stratum's predictions depend on the draw, or on a few events or voxels."""

from zdsub.analysis.days import LARGEST_VOXELS, PredictionTotals
from zdsub.analysis.fitting import TRY_ADDITIVE
from zdsub.model.result import Fit
from zdsub.model.warnings import FEW_EVENTS_ADVICE
from zdsub.text import format_share

_NOISY = 0.02  # a standard deviation at which some seeds miss the full fit's total by over 5%
_BIASED_PI0 = 0.2
_CONCENTRATED = 0.5
_FEWEST_VOXELS = 100 * LARGEST_VOXELS


def prediction_warnings(fit: Fit, totals: PredictionTotals) -> list[str]:
    """The fit's own, and those that only a dataset can give or remedy."""
    settings, offer = fit.settings, f" {TRY_ADDITIVE}" * (fit.form == "linear")
    found = [text + offer * text.endswith(FEW_EVENTS_ADVICE) for text in fit.warnings]
    shares = f"π₀ = {format_share(settings.pi0)}"
    shares += f" and π₁ = {format_share(settings.pi1)}" * (settings.pi1 < 1)
    if fit.noise > _NOISY:
        found.append(
            f"With {shares}, the predicted total depends on the draw: another seed may well move "
            f"it by {min(2 * fit.noise, 1):.0%} or more. Keep more voxels, or leave π₀ automatic."
        )
    if settings.method != "pl" and settings.pi0 <= _BIASED_PI0:
        found.append(
            f"With {shares}, the total that '{settings.method}' predicts depends on the draw, and "
            "where events cluster it tends to lie above that of a fit to all voxels. For steady "
            "totals, raise π₀ to 100%, or choose 'pl' and an automatic π₀."
        )
    predicted = totals.predicted.sum()
    if totals.voxels >= _FEWEST_VOXELS and totals.largest.sum() > _CONCENTRATED * predicted:
        found.append(
            f"Over {_CONCENTRATED:.0%} of the predicted total lies in just {LARGEST_VOXELS} "
            f"voxels, so the model may be extrapolating far beyond what it has seen.{offer}"
        )
    return found
