from .analysis import analyze_measurements as analyze_measurements
from .experiment import estimate_magic as estimate_magic
from .planning import MeasurementPlan as MeasurementPlan
from .planning import plan_measurements as plan_measurements
from .results import AnyShotsBound as AnyShotsBound
from .results import Estimate as Estimate
from .results import MagicEstimate as MagicEstimate
