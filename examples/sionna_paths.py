"""From Sionna RT's paths to the table that `dtdd plan --paths` and `dtdd audit --paths` read.

Trace with one isotropic antenna at each end and `synthetic_array=True`, in a scene whose x is east and y is north:

    paths = PathSolver()(scene, max_depth=2, refraction=False, synthetic_array=True)
    save_paths("paths.csv", paths, list(scene.transmitters), list(scene.receivers))

Put a sender and a receiver at every site, UEs too, so that the table has all interference. Sionna wants each name to
be unique, and dtdd wants the sites' ids, so pass those in the scene's order where the two differ.
"""

import csv
from pathlib import Path

import numpy as np

LIGHT_M_PER_S = 299_792_458


def save_paths(path, paths, sender_ids, receiver_ids):
    """Write a row for each valid path. dtdd counts a path once if both of its ends list it."""
    real, imaginary = (np.asarray(part, float)[:, 0, :, 0] for part in paths.a)  # [receivers, senders, paths]
    power = real**2 + imaginary**2
    is_other_site = np.array(receiver_ids)[:, None] != np.array(sender_ids)
    kept = np.nonzero(np.asarray(paths.valid) & (power > 0) & is_other_site[:, :, None])

    def degrees_below_90(radians):  # Sionna counts from the zenith, and anticlockwise from x.
        return 90 - np.degrees(np.asarray(radians, float)[kept])

    columns = {
        "from": np.array(sender_ids)[kept[1]],
        "to": np.array(receiver_ids)[kept[0]],
        "gain_db": (10 * np.log10(power[kept])).round(2),
        "from_azimuth_deg": (degrees_below_90(paths.phi_t) % 360).round(2),
        "from_elevation_deg": degrees_below_90(paths.theta_t).round(2),
        "to_azimuth_deg": (degrees_below_90(paths.phi_r) % 360).round(2),
        "to_elevation_deg": degrees_below_90(paths.theta_r).round(2),
        "length_m": (LIGHT_M_PER_S * np.asarray(paths.tau, float)[kept]).round(2),
        "bounces": np.count_nonzero(np.asarray(paths.interactions), axis=0)[kept],
    }
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
