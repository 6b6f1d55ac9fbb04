"""The figures that the paper reports (Chen, Ding, Ao, Simchi-Levi and Magnanti, RACER+), to print beside ours."""

from typing import NamedTuple

CAVEAT = (
    "The paper's oracle chooses on the learner's trajectory with an approximate index. Ours has exact indices and a"
    " run of its own, so the percentages are near each other but not the same measure."
)


class Diagnostics(NamedTuple):
    percent_of_oracle: float
    l1_error: float
    leakage: float
    top_1: float
    top_2: float


BASELINE = {
    100: {
        "adaptive-tw+support": Diagnostics(94.82, 0.078, 0.000, 0.631, 0.815),
        "adaptive-tw+offline": Diagnostics(93.83, 0.108, 0.026, 0.570, 0.771),
        "adaptive-tw": Diagnostics(93.35, 0.182, 0.043, 0.572, 0.785),
        "adaptive-tw+gated": Diagnostics(92.09, 0.109, 0.026, 0.598, 0.775),
        "adaptive-tw+beta-gated": Diagnostics(91.64, 0.110, 0.026, 0.573, 0.744),
        "exp4": Diagnostics(90.36, 0.179, 0.044, 0.580, 0.758),
        "state-thompson": Diagnostics(89.91, 0.170, 0.043, 0.530, 0.702),
        "local-ucb-tw": Diagnostics(89.48, 0.176, 0.039, 0.558, 0.751),
        "global-ucb-tw": Diagnostics(86.67, 0.179, 0.040, 0.511, 0.710),
        "thompson-whittle": Diagnostics(84.14, 0.185, 0.036, 0.514, 0.691),
    },
    1000: {
        "adaptive-tw": Diagnostics(97.76, 0.111, 0.019, 0.779, 0.912),
        "adaptive-tw+beta-gated": Diagnostics(97.41, 0.069, 0.014, 0.786, 0.923),
        "exp4": Diagnostics(97.16, 0.117, 0.033, 0.647, 0.825),
        "state-thompson": Diagnostics(96.91, 0.107, 0.027, 0.633, 0.826),
        "adaptive-tw+gated": Diagnostics(96.74, 0.070, 0.014, 0.745, 0.891),
        "adaptive-tw+support": Diagnostics(96.66, 0.055, 0.000, 0.765, 0.912),
        "adaptive-tw+offline": Diagnostics(96.53, 0.070, 0.013, 0.757, 0.906),
        "local-ucb-tw": Diagnostics(95.42, 0.111, 0.018, 0.751, 0.899),
        "thompson-whittle": Diagnostics(94.68, 0.115, 0.018, 0.735, 0.897),
        "global-ucb-tw": Diagnostics(94.29, 0.109, 0.018, 0.721, 0.881),
    },
}
"""From its table of checkpoint diagnostics. Its text gives 91.4% and 96.8% for the best variant."""

STRESS = {
    (8, 0.0): (88.27, 80.53, 95.50),
    (8, 0.1): (89.83, 82.88, 90.86),
    (8, 0.2): (78.45, 74.67, 87.74),
    (8, 0.3): (86.09, 71.79, 87.77),
    (20, 0.0): (79.09, 63.20, 86.64),
    (20, 0.1): (75.17, 59.86, 81.40),
    (20, 0.2): (74.47, 63.39, 78.67),
    (20, 0.3): (70.19, 54.79, 77.26),
    (50, 0.0): (79.97, 58.09, 82.04),
    (50, 0.1): (72.81, 58.54, 77.55),
    (50, 0.2): (74.44, 58.10, 77.03),
    (50, 0.3): (64.98, 54.25, 73.78),
    (100, 0.0): (72.40, 55.50, 79.21),
    (100, 0.1): (71.28, 53.51, 77.68),
    (100, 0.2): (73.66, 43.67, 72.84),
    (100, 0.3): (63.94, 51.39, 71.08),
}
"""By states and noise: EXP4, TW, and the best refined variant, in percent of the oracle."""

WATERFALL_PER_MWH = {"adaptive trust": 0.620, "graph prior": 0.153}
WARMUP_PERCENT = {10: 99.42, 20: 98.94, 40: 97.91}
