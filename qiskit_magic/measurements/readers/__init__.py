"""Files and other libraries' objects, made into measurements, states and circuits.

``forms`` holds one small reader for each form, ``registry`` tries them in order, and ``parsing``
is what they share. No reader runs code from a file.
"""
