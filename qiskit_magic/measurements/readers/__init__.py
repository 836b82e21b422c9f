"""Files and other libraries' objects, made into measurements, states and circuits.

``loading`` has the entry points, and ``forms`` tries each family's readers in order. They share the
views of ``source`` and the parser of ``notation``. No reader runs code from a file.
"""
