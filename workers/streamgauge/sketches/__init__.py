"""The algorithms: arrays in, estimates out. No I/O."""

from streamgauge.sketches.cardinality.datasketches_hll import to_datasketches_hll
from streamgauge.sketches.cardinality.distinct import Distinct, Overlap
from streamgauge.sketches.cardinality.flajolet_martin import FlajoletMartin, WindowedFlajoletMartin
from streamgauge.sketches.cardinality.windowed_distinct import WindowedDistinct
from streamgauge.sketches.core.decay import half_life_of
from streamgauge.sketches.core.estimate import Estimate, Estimates
from streamgauge.sketches.core.hashing import hash_values
from streamgauge.sketches.core.sketch import Sketch
from streamgauge.sketches.frequency.misra_gries import MisraGries
from streamgauge.sketches.frequency.ranking import FrequentItem
from streamgauge.sketches.membership.bloom import BloomFilter
from streamgauge.sketches.membership.seen import SeenFilter
from streamgauge.sketches.moments.ams import Ams
from streamgauge.sketches.moments.higher_moment import HigherMoment
from streamgauge.sketches.moments.tug_of_war import TugOfWar
from streamgauge.sketches.numeric.decayed_totals import DecayedCount, DecayedMean, DecayedSum
from streamgauge.sketches.numeric.deviation import ExactStddev
from streamgauge.sketches.numeric.exact import ExactCount, ExactMean, ExactSum
from streamgauge.sketches.numeric.extremes import ExactMax, ExactMin, WindowedMax, WindowedMin
from streamgauge.sketches.numeric.first_last import ExactFirst, ExactLast
from streamgauge.sketches.numeric.quantiles import Quantiles
from streamgauge.sketches.numeric.windowed_totals import WindowedCount, WindowedMean, WindowedSum
from streamgauge.sketches.sampling.key_sample import KeptEvent, KeySample
from streamgauge.sketches.sampling.repeats import Repeats

__all__ = [
    "Ams",
    "BloomFilter",
    "DecayedCount",
    "DecayedMean",
    "DecayedSum",
    "Distinct",
    "Estimate",
    "Estimates",
    "ExactCount",
    "ExactFirst",
    "ExactLast",
    "ExactMax",
    "ExactMean",
    "ExactMin",
    "ExactStddev",
    "ExactSum",
    "FlajoletMartin",
    "FrequentItem",
    "HigherMoment",
    "KeptEvent",
    "KeySample",
    "MisraGries",
    "Overlap",
    "Quantiles",
    "Repeats",
    "SeenFilter",
    "Sketch",
    "TugOfWar",
    "WindowedCount",
    "WindowedDistinct",
    "WindowedFlajoletMartin",
    "WindowedMax",
    "WindowedMean",
    "WindowedMin",
    "WindowedSum",
    "half_life_of",
    "hash_values",
    "to_datasketches_hll",
]
