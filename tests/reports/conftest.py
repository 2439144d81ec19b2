"""The tests of algorithms/reports that need no QGIS, and so run with other matplotlibs too."""

from tools.headless import import_plugin

import_plugin()
