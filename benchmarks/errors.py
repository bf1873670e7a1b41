"""The figures and the plot of docs/accuracy.md. The real ones need ../shared/data."""

import csv
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pymap3d

from timing import ROOT, Row

FLIGHTS = 180
SCENARIOS = ("hover", "orbit", "survey")
MOTIONS = (None, "creep", "walk")
CROWDS = 300
ORBITS = 40


def _flight(seed: int) -> tuple[float, float, float, float]:
    """A whole simulated flight through MAVLink, with a target that is still, creeps or walks.

    Returns the share of its track's records that hold the truth, and the last record's error. The
    other two are the same for `if_still`, and are NaN for a target that moves.
    """
    import sensorfusion

    scene = {"scenario": SCENARIOS[seed % 3], "motion": MOTIONS[seed // 3 % 3]}
    tracks = sensorfusion.simulate("airframe.toml", 45, seed=seed, **scene).score["tracks"]
    if not tracks:
        return (math.nan,) * 4
    held = np.average([t["share_inside"] for t in tracks], weights=[t["records"] for t in tracks])
    if_still = tracks[-1]["if_still"]
    if scene["motion"] or not if_still:
        return held, tracks[-1]["horizontal_error_m"], math.nan, math.nan
    return (
        held,
        tracks[-1]["horizontal_error_m"],
        if_still["inside_ellipse"],
        if_still["horizontal_error_m"],
    )


def _calibration(seed: int) -> tuple[float, float, float]:
    from commands import cli
    from mavlink_flights import SITE, orbit_packets, write_tlog

    rng = np.random.default_rng(seed)
    mount_deg = rng.uniform(-5, 5, 2)
    latency_s = rng.uniform(0, 0.4)
    log = write_tlog(f"{seed}.tlog", orbit_packets(seed, mount_deg, latency_s, jitter_m=0.3))
    (found,) = cli("calibrate", log, "--config", "airframe.toml", "--json").records()
    angles_deg = np.array([found["mount"]["yaw_deg"], found["mount"]["pitch_deg"]])
    point_m = pymap3d.geodetic2ned(*found["target"].values(), *SITE)
    return (
        np.abs(angles_deg - mount_deg).max(),
        abs(found["latency_s"] - latency_s),
        math.hypot(*point_m),
    )


def _simulated() -> list[Row]:
    from mavlink_flights import write_airframe
    from trials import share_held
    from watching import crowd_keeps_its_ids

    write_airframe()
    held = share_held(5000, seed=1)
    with ProcessPoolExecutor() as pool:
        flights = np.array(list(pool.map(_flight, range(FLIGHTS))))
        kept = np.mean(list(pool.map(crowd_keeps_its_ids, range(1000, 1000 + CROWDS))))
        angle_deg, latency_s, point_m = np.max(list(pool.map(_calibration, range(ORBITS))), axis=0)
    share, _, still_share, _ = np.nanmean(flights, axis=0)
    medians = [f"{np.nanmedian(flights[start::3, 1]):.1f}" for start in range(3)]
    still_medians = [f"{np.nanmedian(flights[start::3, 3]):.1f}" for start in range(3)]
    return [
        Row(
            "5,000 fixes over hills, 15° to 90° down: the ellipse holds the truth",
            f"{held:.1%}",
            target="87–93%",
            is_met=0.87 <= held <= 0.93,
        ),
        Row(
            f"{FLIGHTS} flights with drifting biases: a track's record holds it",
            f"{share:.1%}",
            target="85–97%",
            is_met=0.85 <= share <= 0.97,
        ),
        Row("their tracks' median error: hover, orbit, survey", f"{', '.join(medians)} m"),
        Row("their still targets' if_still: it holds the truth", f"{still_share:.0%}"),
        Row("its median error: hover, orbit, survey", f"{', '.join(still_medians)} m"),
        Row(
            f"{CROWDS} crowds of ten targets in clutter: ten tracks, no id swapped",
            f"{kept:.1%}",
            target="95%",
            is_met=kept >= 0.95,
        ),
        Row(
            f"{ORBITS} calibrations: the worst angle, latency and point",
            f"{angle_deg:.2f}°, {latency_s * 1000:.0f} ms, {point_m:.2f} m",
            target="0.2°, 20 ms, 1 m",
            is_met=angle_deg <= 0.2 and latency_s <= 0.02 and point_m <= 1,
        ),
    ]


def _surveyed_in_one_photo() -> tuple[list[float], list[bool]]:
    """Each Skydio mark by itself, over level ground at the median height of the surveyed marks."""
    from accuracy import holds, miss_m
    from commands import cli
    from shared_data import DATA

    table = DATA / "photos/skydio-x2-surveyed/sightings.csv"
    rows = list(csv.DictReader(table.read_text().splitlines()))
    ground_hae_m = np.median([float(row["true_h"]) for row in rows])
    columns = [name for name in rows[0] if name != "point" and not name.startswith("true_")]
    with Path("alone.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, [*columns, "agl"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(row | {"agl": float(row["alt"]) - ground_hae_m} for row in rows)
    fixes = cli("locate", "alone.csv", "--datum", "ellipsoid", "--json").records("fix")
    errors_m = []
    held = []
    for fix, row in zip(fixes, rows, strict=True):
        truth = (float(row["true_lat"]), float(row["true_lon"]))
        errors_m.append(math.hypot(*miss_m(fix, *truth)[:2]))
        held.append(holds(fix, *truth))
    return errors_m, held


def _photo_figures(errors_m: list[float], held: list[bool]) -> str:
    median_m, p90_m = np.percentile(errors_m, [50, 90])
    return f"{median_m:.2f} and {p90_m:.2f} m; the ellipse holds {np.mean(held):.0%} of {len(held)}"


def _real() -> list[Row]:
    from accuracy import holds, miss_m
    from commands import cli
    from shared_data import DATA
    from trials import surveyed_errors

    def marked(folder: Path, *flags: object) -> tuple[list[float], list[bool]]:
        rows = list(csv.DictReader((folder / "sightings.csv").read_text().splitlines()))
        Path("marks.csv").write_text(
            "\n".join(["photo,u,v", *("{photo},{u},{v}".format(**row) for row in rows)])
        )
        fixes = cli("photo", folder, "--marks", "marks.csv", "--json", *flags).records("fix")
        pairs = [
            (fix, float(row["true_lat"]), float(row["true_lon"]))
            for fix, row in zip(fixes, rows, strict=True)
        ]
        return [math.hypot(*miss_m(*pair)[:2]) for pair in pairs], [holds(*pair) for pair in pairs]

    rtk = DATA / "photos/p4rtk-oblique-sfm"
    cases = {
        "Phantom 4 RTK, oblique, on its surface model": (
            marked(rtk, "--dem", rtk / "dsm.tif", "--set", "terrain.datum=ellipsoid"),
            3,
            8,
        ),
        "Phantom 3, straight down, on level ground": (
            marked(DATA / "photos/phantom3-nadir-sfm", "--ground", 163),
            3.5,
            5,
        ),
        "Skydio X2, surveyed targets, solved together": (surveyed_errors(), 2.3, 4.5),
    }
    alone_name = "Skydio X2, surveyed targets, one photo"
    alone_errors_m, alone_held = _surveyed_in_one_photo()
    _plot({name: case[0][0] for name, case in cases.items()} | {alone_name: alone_errors_m})
    rows = [Row(alone_name, _photo_figures(alone_errors_m, alone_held))]
    errors_m, held = marked(rtk)
    work = "Phantom 4 RTK, oblique, with no DEM"
    rows.append(
        Row(work, _photo_figures(errors_m, held), target="85% held", is_met=np.mean(held) >= 0.85)
    )
    for name, ((errors_m, held), most_median_m, most_p90_m) in cases.items():
        median_m, p90_m = np.percentile(errors_m, [50, 90])
        rows.append(
            Row(
                name,
                _photo_figures(errors_m, held),
                target=f"{most_median_m} and {most_p90_m} m",
                is_met=median_m <= most_median_m and p90_m <= most_p90_m,
            )
        )
    return rows


def _plot(errors_m: dict[str, list[float]]) -> None:
    from matplotlib.figure import Figure

    from dems import write_dem
    from sensorfusion import Terrain, View, locate

    write_dem(Path("level.tif"), np.full((100, 100), 500.0), 7.95, 47.05, 0.001)
    level = Terrain("level.tif")
    figure = Figure((11, 4.2), dpi=100, layout="constrained")
    budget, real = figure.subplots(1, 2)
    depressions_deg = np.arange(10, 91)
    fixes = [
        locate(View(lat=47, lon=8, alt_m=600, pitch_deg=-float(d)), level) for d in depressions_deg
    ]
    budget.semilogy(
        depressions_deg,
        [fix.ellipse.major_m for fix in fixes],
        "k",
        lw=2,
        label="90% ellipse, longer semi-axis",
    )
    for name, style in (
        ("terrain", "-"),
        ("tilt", "--"),
        ("heading", "-."),
        ("height", ":"),
        ("position", "-"),
    ):
        budget.semilogy(
            depressions_deg, [fix.budget[name] for fix in fixes], style, label=f"{name}, one sigma"
        )
    budget.set(
        title="From 100 m up, default errors, over a level DEM",
        xlabel="depression (°)",
        ylabel="horizontal error (m)",
        ylim=(0.5, 300),
    )
    budget.set_yticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
    for (name, errors), style in zip(errors_m.items(), ("-", "--", "-.", ":"), strict=True):
        real.ecdf(errors, label=name, linestyle=style)
    real.set(
        title="Real photos",
        xlabel="horizontal error (m)",
        ylabel="share of points within it",
        xlim=(0, 12),
    )
    for axes in (budget, real):
        axes.grid(alpha=0.3)
        axes.legend(fontsize=9)
    figure.savefig(ROOT / "docs/accuracy.png")


def measure() -> list[Row]:
    from shared_data import DATA

    return [*(_real() if DATA.is_dir() else ()), *_simulated()]
