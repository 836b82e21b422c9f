from .bootstrap import plot_bootstrap as plot_bootstrap
from .curves import plot_study as plot_study
from .heat_maps import plot_magic_map as plot_magic_map
from .slices import plot_slice as plot_slice
from .solids import plot_octahedron as plot_octahedron
from .solids import plot_projection as plot_projection
from .summary import plot_summary as plot_summary
from .terms import plot_hyperplane as plot_hyperplane
