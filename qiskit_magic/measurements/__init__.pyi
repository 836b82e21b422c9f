from .data import Measurements as Measurements
from .data import ReadoutCalibration as ReadoutCalibration
from .data import ValueTable as ValueTable
from .readers.convert import as_calibration as as_calibration
from .readers.convert import as_measurements as as_measurements
from .readers.files import load_measurements as load_measurements
