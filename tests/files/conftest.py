"""The tests of algorithms/support/output/files. They need no QGIS, and run on Windows too."""

from tools.headless import import_plugin

import_plugin()
