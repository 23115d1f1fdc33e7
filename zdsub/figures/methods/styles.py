"""One colour and marker for each method, wherever methods are compared."""

from zdsub.analysis.comparison import GUIDED
from zdsub.figures.base import BLUE, GREEN, ORANGE, PURPLE, VERMILION

METHOD_STYLES = {
    "brl_logit": (VERMILION, "square"),
    "brl_cloglog": (ORANGE, "triangle"),
    "wclrl": (GREEN, "diamond"),
    "pl": (BLUE, "circle"),
    GUIDED: (PURPLE, "circle"),
}
