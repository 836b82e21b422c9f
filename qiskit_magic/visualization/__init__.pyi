from .bootstrap import plot_bootstrap as plot_bootstrap
from .curves import plot_study as plot_study
from .maps import plot_magic_map as plot_magic_map
from .octahedron import plot_octahedron as plot_octahedron
from .projection import plot_projection as plot_projection
from .slices import plot_slice as plot_slice
from .summary import plot_summary as plot_summary
from .terms import plot_hyperplane as plot_hyperplane
