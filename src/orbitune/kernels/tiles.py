"""Sites packed into compact groups of one vector's width, each within a bounding cone."""

from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.lanes import WIDTH


@dataclass(frozen=True, eq=False)
class Tiles:
    order: Ints  # the site in each lane; neighbours in this order are neighbours on the ground
    sites: Floats  # [tiles, SITE_COLUMNS, WIDTH]; spare lanes repeat the last site
    cones: Floats  # [tiles, 5]: the axis, then the cosine and sine of the half angle
    floor: Floats  # the lowest radius, the lowest mask of a site's own, and 1 if any site has none

    @classmethod
    def of(cls, table: Floats) -> "Tiles":
        """From a table with a row of `access.Site` for each site."""
        radius = np.linalg.norm(table[:, :3], axis=1)
        directions = table[:, :3] / radius[:, None]
        order = _split(directions, np.arange(len(table)))
        lanes = np.pad(order, (0, -len(order) % WIDTH), mode="edge").reshape(-1, WIDTH)
        axis = directions[lanes].sum(axis=1) + 1e-9  # antipodal sites would sum to nothing
        axis /= np.linalg.norm(axis, axis=1, keepdims=True)
        cosine = np.einsum("tlx,tx->tl", directions[lanes], axis).min(axis=1).clip(-1, 1)
        own_masks = table[table[:, 8] == 0, 6]
        return cls(
            order,
            np.ascontiguousarray(table[lanes].transpose(0, 2, 1), np.float32),
            np.column_stack([axis, cosine, np.sqrt(1 - cosine**2)]),
            np.array([radius.min(), own_masks.min(initial=np.pi / 2), table[:, 8].max()]),
        )

    def __len__(self) -> int:
        return len(self.cones)

    def pack(self, values: Floats) -> Floats:
        """[..., sites] to [..., tiles, WIDTH], with zeros in spare lanes."""
        packed = np.zeros((*values.shape[:-1], len(self) * WIDTH), np.float32)
        packed[..., : len(self.order)] = values[..., self.order]
        return packed.reshape(*values.shape[:-1], len(self), WIDTH)

    def unpack(self, packed: Floats) -> Floats:
        values = np.empty((*packed.shape[:-2], len(self.order)))
        values[..., self.order] = packed.reshape(*packed.shape[:-2], -1)[..., : len(self.order)]
        return values


def _split(directions: Floats, members: Ints) -> Ints:
    """The leaves of a k-d tree, in order. Cuts fall on multiples of WIDTH, so only the last tile is short."""
    if len(members) <= WIDTH:
        return members
    points = directions[members]
    cut = WIDTH * max(1, round(len(members) / (2 * WIDTH)))
    ranked = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    return np.concatenate([_split(directions, ranked[:cut]), _split(directions, ranked[cut:])])
