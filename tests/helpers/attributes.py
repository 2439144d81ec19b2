"""A field of every kind that QGIS can read."""

import json

from gwr_toolbox.algorithms.support.common import compat
from qgis.core import QgsField
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, QTime, QVariant

# The type, an expression for the value, and some text that any rendering of the value holds.
KINDS = {
    "json": (QVariant.Map, "map('town', 'Łódź', 'n', array(1, 2))", '"town": "Łódź"'),
    "texts": (QVariant.StringList, "array('a,b', 'Łódź')", "Łódź"),
    "numbers": (QVariant.List, "array(17, 28)", "28"),
    "bytes": (QVariant.ByteArray, "from_base64('mQA=')", "9900"),
    "day": (QVariant.Date, "make_date(2020, 2, 29)", "29"),
    "moment": (QVariant.DateTime, "make_datetime(2020, 2, 29, 13, 14, 15)", "13:14:15"),
    "clock": (QVariant.Time, "make_time(13, 14, 15)", "13:14:15"),
    "flag": (QVariant.Bool, "true", "1"),
    "large": (QVariant.LongLong, "5000000001", "5000000001"),
    "unsigned": (QVariant.ULongLong, "5000000002", "5000000002"),
    "text": (QVariant.String, "'Łódź 東京 \"a\", b;'", 'Łódź 東京 "a", b;'),
    "lines": (QVariant.String, "'one' || char(10) || 'two'", "two"),
    "long": (QVariant.String, "rpad('', 300, 'é')", "é" * 127),
    "nothing": (QVariant.String, "NULL", ""),
}


def layer_with(sample, kinds):
    """The sample's layer with a field of each kind, which is NULL in the second feature."""
    layer = sample.layer()
    for kind in map(str, kinds):
        field_type, expression, _ = KINDS[kind]
        field = QgsField(kind, compat._TYPES(int(field_type)))
        field.setSubType(compat._TYPES({"texts": 10, "numbers": 2}.get(kind, 0)))
        layer.addExpressionField(f"if(key = 1, NULL, {expression})", field)
    return layer


def shown(value):
    if isinstance(value, (QDate, QTime, QDateTime)):
        return value.toString(1)
    if isinstance(value, QByteArray):
        return bytes(value).hex()
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    return (
        {True: "1", "true": "1"}.get(value, str(value))
        if isinstance(value, (bool, str))
        else str(value)
    )
