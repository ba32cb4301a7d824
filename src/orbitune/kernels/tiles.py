"""Sites packed into compact groups of one vector's width, each within a bounding cone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import SITE_COLUMNS
from orbitune.kernels.blind_zones import any_sensor_is_blind
from orbitune.kernels.horizon import ramps
from orbitune.kernels.lanes import WIDTH


@dataclass(frozen=True, eq=False)
class Tiles:
    order: Ints  # the site in each lane; neighbours in this order are neighbours on the ground
    sites: Floats  # [tiles, SITE_COLUMNS, WIDTH]; spare lanes repeat the last site
    cones: Floats  # [tiles, 5]: the axis, then the cosine and sine of the half angle
    floor: Floats  # the lowest radius, the lowest mask of a site's own, and 1 if any site has none
    horizons: Floats  # [tiles, columns of `horizon.ramps`, WIDTH]; no columns if no site has one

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
        horizons = ramps(np, table) if table.shape[1] > SITE_COLUMNS else table[:, :0]
        return cls(
            order,
            np.ascontiguousarray(table[lanes, :SITE_COLUMNS].transpose(0, 2, 1), np.float32),
            np.column_stack([axis, cosine, np.sqrt(1 - cosine**2)]),
            np.array([radius.min(), own_masks.min(initial=np.pi / 2), table[:, 8].max()]),
            np.ascontiguousarray(horizons[lanes].transpose(0, 2, 1), np.float32),
        )

    def horizons_for(self, sensors: Floats) -> Floats | None:
        """The horizons as kernels take them: None if neither the sites nor the sensors have a blind zone."""
        return self.horizons if self.horizons.size or any_sensor_is_blind(sensors) else None

    def __len__(self) -> int:
        return len(self.cones)

    def pack(self, values: Floats) -> Floats:
        """[..., sites] to [..., tiles, WIDTH], with zeros in spare lanes."""
        packed = np.zeros((*values.shape[:-1], len(self) * WIDTH), np.float32)
        packed[..., : len(self.order)] = values.take(self.order, -1)
        return packed.reshape(*values.shape[:-1], len(self), WIDTH)

    def unpack(self, packed: Floats) -> Floats:
        return packed.reshape(*packed.shape[:-2], -1).take(self._lanes, -1).astype(float)

    @cached_property
    def _lanes(self) -> Ints:
        return np.argsort(self.order)


def _split(directions: Floats, members: Ints) -> Ints:
    """The leaves of a k-d tree, in order. Cuts fall on multiples of WIDTH, so only the last tile is short."""
    if len(members) <= WIDTH:
        return members
    points = directions[members]
    cut = WIDTH * max(1, round(len(members) / (2 * WIDTH)))
    ranked = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    return np.concatenate([_split(directions, ranked[:cut]), _split(directions, ranked[cut:])])
