"""The only place that imports matplotlib, which may be missing.

Pictures go straight to its renderer. Its figures and axes take ten times as long, and pyplot's
state is shared with other plugins.
"""

from __future__ import annotations

import importlib
import struct
import zlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

_DOTS_PER_INCH = 120
_DOTS_PER_POINT = _DOTS_PER_INCH / 72
_FONT = "DejaVu Sans"  # it comes with matplotlib
_DIGIT_HEIGHT = 0.73  # of the font's size
_DASHES = (3.7, 1.6)
BLACK, CLEAR = "#000000", "#00000000"


class Box(NamedTuple):
    left: float
    bottom: float
    right: float
    top: float

    @property
    def size(self) -> np.ndarray:
        return np.array([self.right - self.left, self.top - self.bottom])

    @property
    def outline(self) -> np.ndarray:
        return np.array(self)[[0, 1, 2, 1, 2, 3, 0, 3, 0, 1]].reshape(5, 2)


def available() -> bool:
    try:
        importlib.import_module("matplotlib.backends.backend_agg")
    except ImportError:
        return False
    return True


def png(draw: Callable[[Canvas], None], size: tuple[float, float]) -> bytes:
    """``size`` is in inches."""
    from matplotlib.backends.backend_agg import RendererAgg

    width, height = (round(side * _DOTS_PER_INCH) for side in size)
    # The versions that have this lock share their fonts between threads.
    with getattr(RendererAgg, "lock", nullcontext()):
        renderer = RendererAgg(width, height, _DOTS_PER_INCH)
        canvas = Canvas(renderer)
        canvas.shape(Box(-9, -9, width, height).outline, "#ffffff")
        draw(canvas)
    return _encoded(np.asarray(renderer.buffer_rgba())[:, :, :3])


def _encoded(pixels: np.ndarray) -> bytes:
    """Unfiltered rows suit flat colours: they pack as well as filtered ones, and sooner."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 3 * width), np.uint8)
    for channel in range(3):
        rows[:, 1 + channel :: 3] = pixels[:, :, channel]
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),
        b"IDAT" + zlib.compress(rows.tobytes(), 3),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


def rgba(colours: Sequence[str]) -> np.ndarray:
    """A row of four shares for each ``#rrggbb`` or ``#rrggbbaa``."""
    return np.array([list(bytes.fromhex(each[1:].ljust(8, "f"))) for each in colours]) / 255


class Canvas:
    """Lengths are in points, and places count from the lower left corner.

    Nothing but text is drawn outside ``clip``, if that is set.
    """

    def __init__(self, renderer: Any) -> None:
        from matplotlib import font_manager, path, transforms

        self._renderer, self._fonts, self._transforms = renderer, font_manager, transforms
        self._path, self._to_dots = path.Path, transforms.Affine2D().scale(_DOTS_PER_POINT)
        self.width, self.height = np.array([renderer.width, renderer.height]) / _DOTS_PER_POINT
        self.clip: Box | None = None

    def _pen(self, colour: str, width: float, clipped: bool = True) -> Any:
        pen = self._renderer.new_gc()
        pen.set_foreground(colour)
        pen.set_linewidth(width)
        if clipped and self.clip is not None:
            corners = np.reshape(self.clip, (2, 2)) * _DOTS_PER_POINT
            pen.set_clip_rectangle(self._transforms.Bbox(corners))
        return pen

    def line(self, points: Any, colour: str, width: float, dashed: bool = False) -> None:
        """NaN makes a gap."""
        pen = self._pen(colour, width)
        if dashed:
            pen.set_dashes(0, _DASHES)
        self._renderer.draw_path(pen, self._path(np.asarray(points, float)), self._to_dots)

    def shape(self, ring: np.ndarray, colour: str, edge: str = CLEAR, width: float = 0) -> None:
        outline, pen = self._path(ring, closed=True), self._pen(edge, width)
        pen.set_joinstyle("miter")
        self._renderer.draw_path(pen, outline, self._to_dots, tuple(rgba([colour])[0]))

    def dots(self, centres: np.ndarray, size: float, colour: str, edge: str = CLEAR) -> None:
        pen = self._pen(edge, 0 if edge == CLEAR else 1)
        pen.set_snap(False)
        scale = self._transforms.Affine2D().scale(size / 2 * _DOTS_PER_POINT)
        circle, face = self._path.unit_circle(), tuple(rgba([colour])[0])
        self._renderer.draw_markers(pen, circle, scale, self._path(centres), self._to_dots, face)

    def coloured_dots(self, centres: np.ndarray, size: float, colours: np.ndarray) -> None:
        scale = self._transforms.Affine2D().scale(size / 2 * _DOTS_PER_POINT)
        self._collection([self._path.unit_circle()], scale, centres, colours, CLEAR, 0)

    def polygons(
        self, shapes: Sequence[Sequence[np.ndarray]], colours: np.ndarray, edge: str, width: float
    ) -> None:
        """Each shape is a list of rings."""
        paths = []
        for rings in shapes:
            vertices = np.concatenate([*rings, np.empty((0, 2))])
            steps = np.full(len(vertices), self._path.LINETO)
            steps[np.cumsum([0, *map(len, rings)])[:-1]] = self._path.MOVETO
            paths.append(self._path(vertices, steps))
        self._collection(paths, self._to_dots, np.zeros((1, 2)), colours, edge, width)

    def _collection(
        self, paths: Any, scale: Any, at: np.ndarray, colours: np.ndarray, edge: str, width: float
    ) -> None:
        placing = (scale, paths, np.empty((0, 3, 3)), at, self._to_dots)
        edges = rgba([edge]) if width else np.empty((0, 4))
        solid_and_smooth = ([(0, None)], np.array([True]))
        style = (colours, edges, np.array([float(width)]), *solid_and_smooth)
        self._renderer.draw_path_collection(
            self._pen(edge, width), *placing, *style, [None], "screen"
        )

    def image(self, colours: np.ndarray, box: Box) -> None:
        """A grid of colours, from its lowest row up, stretched over the box."""
        left, bottom, right, top = (round(edge * _DOTS_PER_POINT) for edge in box)
        rows, columns = (
            ((np.arange(dots) + 0.5) * cells / dots).astype(int)
            for dots, cells in zip((max(top - bottom, 1), max(right - left, 1)), colours.shape)
        )
        pixels = np.round(colours * 255).astype(np.uint8)[rows][:, columns]
        self._renderer.draw_image(self._pen(CLEAR, 0), left, bottom, np.ascontiguousarray(pixels))

    def _font(self, size: float) -> Any:
        return self._fonts.FontProperties(family=[_FONT], size=size)

    def text_width(self, text: str, size: float) -> float:
        dots = self._renderer.get_text_width_height_descent(text, self._font(size), False)[0]
        return dots / _DOTS_PER_POINT

    def text(
        self,
        text: str,
        at: Any,
        size: float,
        along: float = 0.5,
        colour: str = BLACK,
        upwards: bool = False,
    ) -> None:
        """``at`` is at half the height of its digits, and the share ``along`` of its length."""
        back = along * self.text_width(text, size) if along else 0
        down = size * _DIGIT_HEIGHT / 2
        x, y = (at[0] + down, at[1] - back) if upwards else (at[0] - back, at[1] - down)
        start = np.array([x, self.height - y]) * _DOTS_PER_POINT
        pen = self._pen(colour, 0, clipped=False)
        self._renderer.draw_text(pen, *start.tolist(), text, self._font(size), 90 if upwards else 0)
