from .boundaries import boundary_through as boundary_through
from .boundaries import grow_facet as grow_facet
from .boundaries import supporting_facet as supporting_facet
from .enumeration import facet_classes as facet_classes
from .enumeration import facets as facets
from .hyperplane import Hyperplane as Hyperplane
from .symmetries import orbit as orbit
from .vertices import stabilizer_states as stabilizer_states
