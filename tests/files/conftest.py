"""The tests of algorithms/support/files. They need no QGIS, and so run on Windows too."""

from tools.headless import import_plugin

import_plugin()
