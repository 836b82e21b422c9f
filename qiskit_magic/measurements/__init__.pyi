from .convert import as_measurements as as_measurements
from .data import Measurements as Measurements
from .data import ReadoutCalibration as ReadoutCalibration
from .data import ValueTable as ValueTable
from .files import load_measurements as load_measurements
