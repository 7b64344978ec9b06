from . import fitting as fitting
from . import progress as progress
from . import stability as stability
