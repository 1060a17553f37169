"""The classes that stored state is made of. Renaming one, or a field, changes the format."""

from pairwatch.codec import Codec
from pairwatch.estimators.features import Independence, Landmarks, TwoSample
from pairwatch.estimators.fourier import Fourier
from pairwatch.estimators.lagged import Lagged
from pairwatch.estimators.linear import LinearFit
from pairwatch.estimators.pairing import Pairing
from pairwatch.estimators.quadratic import Quadratic
from pairwatch.estimators.scaling import Scaling
from pairwatch.evidence.sage import Spectrum
from pairwatch.judges.experiment import Experiment
from pairwatch.judges.ladder import Rung
from pairwatch.judges.trail import Trail
from pairwatch.judges.watch import Incident, Watch
from pairwatch.judges.window import Window
from pairwatch.model import Carry, Model, Reference
from pairwatch.reading import Event, Point, Reading
from pairwatch.record import Record
from pairwatch.rows import Layout
from pairwatch.run import Run
from pairwatch.settings import Settings
from pairwatch.state import State
from pairwatch.stream import Stream
from pairwatch.summaries.cloud import Cloud
from pairwatch.summaries.columns import ColumnSums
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
