"""The classes that stored state is made of. Renaming one, or a field, changes the format."""

from pairwatch.boundaries.sage import Spectrum
from pairwatch.detectors.detection import Run
from pairwatch.detectors.experiment import Experiment
from pairwatch.detectors.history import Record
from pairwatch.detectors.onset import Trail
from pairwatch.detectors.restarts import Rung
from pairwatch.detectors.watch import Incident, Watch
from pairwatch.detectors.window import Window
from pairwatch.engine.chunks import Stream
from pairwatch.engine.state import State
from pairwatch.reading import Event, Point, Reading
from pairwatch.rows.layout import Layout
from pairwatch.settings import Settings
from pairwatch.statistics.estimators.features import Independence, Landmarks, TwoSample
from pairwatch.statistics.estimators.fourier import Fourier
from pairwatch.statistics.estimators.incomplete import Lagged
from pairwatch.statistics.estimators.linear import LinearFit
from pairwatch.statistics.estimators.pair_kernel import Pairing
from pairwatch.statistics.estimators.quadratic import Quadratic
from pairwatch.statistics.estimators.scaling import Scaling
from pairwatch.statistics.model import Carry, Model, Reference
from pairwatch.storage.codec import Codec
from pairwatch.summaries.columns import ColumnSums
from pairwatch.summaries.features import Cloud
from pairwatch.summaries.moments import Moments
from pairwatch.summaries.quadratic import QuadraticMoments
from pairwatch.summaries.summary import Summary

CLASSES = (
    *(Settings, State, Layout, Stream, Carry, Run, Record, Point, Event, Reading),
    *(Model, Reference, Scaling, Fourier, Pairing, Quadratic, Lagged, LinearFit),
    *(TwoSample, Independence, Landmarks),
    *(Summary, Moments, QuadraticMoments, Cloud, ColumnSums, Spectrum),
    *(Experiment, Watch, Incident, Window, Rung, Trail),
)
CODEC = Codec(*CLASSES)
