"""Position dilution of precision (PDOP), for a receiver that solves for its position and its clock."""

from orbitune.arrays import Floats
from orbitune.kernels.compile import kernel
from orbitune.kernels.elementary import dot, minus, plus_scaled, scaled
from orbitune.kernels.lanes import larger, load, smaller, splat, sqrt, step, store


@kernel
def add_pdop(
    first: int,
    stride: int,
    tiles: Floats,
    tracks: Floats,  # [fleets, samples, satellites, 3], Earth-fixed, in Earth radii
    sin_masks: Floats,  # [satellites]
    limits: tuple[float, float],  # the PDOP up to which a fix is available, and the most that one counts as
    totals: Floats,  # in and out, [2, fleets, tiles, WIDTH]: the sum of PDOP, and the samples with a fix
) -> None:
    """With the clock eliminated, PDOP squared is the trace of the inverse of the sight lines' scatter."""
    limit, cap = limits
    for task in range(first, len(tracks) * len(tiles), stride):
        m, t = divmod(task, len(tiles))
        position = load(tiles, (t, 0)), load(tiles, (t, 1)), load(tiles, (t, 2))
        up = load(tiles, (t, 3)), load(tiles, (t, 4)), load(tiles, (t, 5))
        pdops = fixes = zero = splat(0.0)
        for k in range(tracks.shape[1]):
            count, sums, squares, products = zero, (zero, zero, zero), (zero, zero, zero), (zero, zero, zero)
            for n in range(tracks.shape[2]):
                sight = minus((tracks[m, k, n, 0], tracks[m, k, n, 1], tracks[m, k, n, 2]), position)
                x, y, z = line = scaled(1.0 / sqrt(dot(sight, sight)), sight)
                seen = step(dot(up, line) - (load(tiles, (t, 7)) + load(tiles, (t, 8)) * sin_masks[n]))
                count, sums = count + seen, plus_scaled(sums, seen, line)
                squares = plus_scaled(squares, seen, (x * x, y * y, z * z))
                products = plus_scaled(products, seen, (y * z, z * x, x * y))
            x, y, z = sums
            per_count = -1.0 / larger(count, 1.0)
            xx, yy, zz = plus_scaled(squares, per_count, (x * x, y * y, z * z))
            yz, zx, xy = plus_scaled(products, per_count, (y * z, z * x, x * y))
            minors = yy * zz - yz * yz, zz * xx - zx * zx, xx * yy - xy * xy
            determinant = xx * minors[0] + xy * (yz * zx - xy * zz) + zx * (xy * yz - yy * zx)
            trace = larger(minors[0] + minors[1] + minors[2], 1e-6)
            pdop = sqrt(trace / larger(determinant * step(count - 4.0), 1e-20))
            pdops += smaller(pdop, cap)
            fixes += step(limit - pdop)
        store(totals, (0, m, t), load(totals, (0, m, t)) + pdops)
        store(totals, (1, m, t), load(totals, (1, m, t)) + fixes)
