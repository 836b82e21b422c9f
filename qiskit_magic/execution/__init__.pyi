from .choice import Runner as Runner
from .exported_circuits import MeasurementCircuits as MeasurementCircuits
from .exported_circuits import measurement_circuits as measurement_circuits
from .exported_circuits import read_results as read_results
from .failure import RunError as RunError
from .run import collect_measurements as collect_measurements
