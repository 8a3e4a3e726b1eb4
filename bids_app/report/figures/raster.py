"""Draws meshes without OpenGL. A view is worked out once; each picture is then a lookup."""

from dataclasses import dataclass

import numpy as np

from bids_app.numerics.compiled import compiled

# Right and up in the picture, in MNI axes, as seen from each side.
_CAMERAS = {
    "left": ((0, -1, 0), (0, 0, 1)),
    "right": ((0, 1, 0), (0, 0, 1)),
    "front": ((-1, 0, 0), (0, 0, 1)),
    "top": ((0, 1, 0), (-1, 0, 0)),
}


@dataclass(frozen=True)
class View:
    """What each pixel shows."""

    covered: np.ndarray  # (height, width)
    corners: np.ndarray  # (covered pixels, 3), vertices
    weights: np.ndarray  # (covered pixels, 3)
    light: np.ndarray  # (covered pixels,)

    @property
    def nearest(self) -> np.ndarray:
        return np.take_along_axis(self.corners, self.weights.argmax(axis=1)[:, None], 1)[:, 0]

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        return np.sum(values[self.corners] * self.weights, axis=1)

    def image(self, colours: np.ndarray) -> np.ndarray:
        """8-bit RGB on white, from a colour for each covered pixel."""
        image = np.full((*self.covered.shape, 3), 255, np.uint8)
        image[self.covered] = 255 * colours * self.light[:, None]
        return image


def camera(side: str) -> np.ndarray:
    """The rotation to (right, up, towards the viewer)."""
    right, up = _CAMERAS[side]
    return np.array([right, up, np.cross(right, up)], np.float64)


def view_of(
    points: np.ndarray, triangles: np.ndarray, side: str, width: int, extent: tuple[float, ...]
) -> View:
    """An orthographic view of `extent` = (left, right, bottom, top), in the points' units."""
    seen = points @ camera(side).T
    scale = width / (extent[1] - extent[0])
    height = round(scale * (extent[3] - extent[2]))
    pixels = np.column_stack([seen[:, 0] - extent[0], extent[3] - seen[:, 1], seen[:, 2]]) * scale
    shown, weights = _rasterise(pixels, triangles.astype(np.int64), height, width)
    covered = shown >= 0
    first, second, third = seen[triangles].transpose(1, 0, 2)
    normals = np.zeros_like(seen)
    np.add.at(normals, triangles, np.cross(second - first, third - first)[:, None])
    facing = np.abs(normals[:, 2]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
    corners, weights = triangles[shown[covered]], weights[covered]
    light = np.clip(0.6 + 0.4 * np.sum(facing[corners] * weights, axis=1), 0, 1)
    return View(covered, corners, weights, light)


@compiled
def _rasterise(
    pixels: np.ndarray, triangles: np.ndarray, height: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest triangle at each pixel's centre (−1 for none), and barycentric weights."""
    shown = np.full((height, width), -1)
    depth = np.full((height, width), -np.inf)
    weights = np.zeros((height, width, 3))
    for index in range(len(triangles)):
        ax, ay, az = pixels[triangles[index, 0]]
        bx, by, bz = pixels[triangles[index, 1]]
        cx, cy, cz = pixels[triangles[index, 2]]
        area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)
        for row in range(max(int(min(ay, by, cy)), 0), min(int(max(ay, by, cy)) + 1, height)):
            for column in range(max(int(min(ax, bx, cx)), 0), min(int(max(ax, bx, cx)) + 1, width)):
                x, y = column + 0.5 - ax, row + 0.5 - ay
                b = (x * (cy - ay) - (cx - ax) * y) / area
                c = ((bx - ax) * y - x * (by - ay)) / area
                a = 1.0 - b - c
                z = a * az + b * bz + c * cz
                if a >= 0 and b >= 0 and c >= 0 and z > depth[row, column]:
                    shown[row, column], depth[row, column] = index, z
                    weights[row, column, 0], weights[row, column, 1] = a, b
                    weights[row, column, 2] = c
    return shown, weights
