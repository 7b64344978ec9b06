from . import names as names
from . import syntax as syntax
