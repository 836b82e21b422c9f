"""The two sizes below which a difference counts as rounding."""

# How far a norm, a trace or a symmetry may be off. Single-precision input passes.
TOLERANCE = 1e-6

# Values closer than this to 0 or ±1 suggest a reduction. What it neglects is then measured.
NEGLIGIBLE = 1e-12
