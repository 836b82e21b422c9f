"""Files and foreign objects, made into ``Measurements``."""
