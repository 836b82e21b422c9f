from .calibration import ReadoutCalibration as ReadoutCalibration
from .data import Measurements as Measurements
from .readers.convert import as_calibration as as_calibration
from .readers.convert import as_measurements as as_measurements
from .readers.files import load_measurements as load_measurements
from .shadows import ClassicalShadow as ClassicalShadow
from .tables import ValueTable as ValueTable
