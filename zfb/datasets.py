"""The papers' data sets, and simulated ones for the other models."""

from collections.abc import Callable

from zfb.data.degradation import DegradationData
from zfb.data.groups import GroupData
from zfb.data.life import LifeData
from zfb.data.observation import censored_sample

__all__ = [
    "censored_sample",
    "engine",
    "liu_simulated",
    "lot_stages",
    "simulated_batches",
    "simulated_capacitors",
    "simulated_lots",
    "simulated_ovens",
    "simulated_plants",
    "simulated_pumps",
    "simulated_system",
    "simulated_wear",
    "sun_gear",
    "valve",
    "weibull_08",
    "weibull_18",
    "weibull_38",
]


def engine() -> LifeData:
    """32 engines, none failed (Jiang and Feng 2024, Table 3, after Han 2007)."""
    time = [250, 450, 650, 850, 1050, 1250, 1450, 1650, 1850]
    return LifeData.from_table(time, [3, 3, 3, 3, 4, 4, 4, 4, 4], time_unit="h", name="engine")


def valve() -> LifeData:
    """20 electromagnetic valves, none failed (Yang et al. 2015, Table 1)."""
    time = [500, 850, 1200, 1500, 1800, 2100, 2350, 2500]
    return LifeData.from_table(time, [2, 2, 2, 2, 3, 3, 3, 3], time_unit="s", name="valve")


def weibull_08() -> LifeData:
    """12 survivors simulated from Weibull(0.8, 2800 h) (Jiang et al. 2015, Table 1)."""
    time = [33.329, 34.388, 141.569, 417.819, 657.716, 778.398]
    return LifeData.from_table(time, [1, 1, 2, 1, 1, 6], time_unit="h", name="weibull-08")


def weibull_18() -> LifeData:
    """12 survivors simulated from Weibull(1.8, 2800 h) (Jiang et al. 2015, Table 1)."""
    time = [531.821, 634.651, 826.586, 1029.37, 1360.66, 1768.31]
    return LifeData.from_table(time, [1, 2, 2, 2, 2, 3], time_unit="h", name="weibull-18")


def weibull_38() -> LifeData:
    """12 survivors simulated from Weibull(3.8, 2800 h) (Jiang et al. 2015, Table 1)."""
    time = [2.38799, 785.303, 1428.62, 1706.08, 1724.18, 2237.69]
    return LifeData.from_table(time, [2, 1, 1, 1, 2, 5], time_unit="h", name="weibull-38")


def liu_simulated() -> LifeData:
    """11 units simulated from Weibull(2.2, 2400), one failed (Liu et al. 2022, Table 1)."""
    time = [682, 813.5, 1460, 2090.7, 2390.7]
    return LifeData.from_table(time, [2, 1, 1, 2, 5], [0, 0, 0, 1, 0], name="liu-simulated")


def sun_gear() -> LifeData:
    """15 sun gears, one failed (Liu et al. 2022, Table 3)."""
    time = [1000, 1500, 2000, 2500, 3000]
    return LifeData.from_table(time, 3, [0, 0, 0, 1, 0], name="sun-gear")


def lot_stages() -> GroupData:
    """Two samples from a lot of 100, with a defect in the first (Jeon and Ahn 2018, Table 1)."""
    return GroupData([1, 0], units=[31, 19], name="lot-stages")


def simulated_batches() -> LifeData:
    """Six batches, simulated with Weibull shape 1.8 and hazards by 3000 h from Gamma(2, 13.3)."""
    batches = {  # units, the end of the test, and the times of failure
        "A": (8, 1000, []),
        "B": (12, 2000, [1180]),
        "C": (20, 1500, []),
        "D": (25, 3000, [1600, 1750, 1850, 2730, 2890, 2990, 2990]),
        "E": (30, 2000, [1140, 1210]),
        "F": (40, 3000, [1040, 1280, 2190]),
    }
    rows = []
    for batch, (units, stop, failures) in batches.items():
        rows += [(time, float(time), 1, batch) for time in failures]
        rows.append((stop, float("inf"), units - len(failures), batch))
    start, end, count, group = zip(*rows, strict=True)
    return LifeData(start, end, count, group=group, time_unit="h", name="simulated-batches")


def simulated_lots() -> GroupData:
    """Twelve lots, simulated with failure probabilities from Beta(1.5, 50)."""
    return GroupData(
        [0, 2, 0, 0, 3, 2, 3, 2, 4, 0, 2, 4],
        units=[20, 25, 30, 40, 50, 60, 80, 100, 120, 150, 200, 250],
        group=list("ABCDEFGHIJKL"),
        name="simulated-lots",
    )


def simulated_plants() -> GroupData:
    """Eight plants, simulated with failure rates from Gamma(2, rate 8000 h)."""
    return GroupData(
        [0, 0, 1, 1, 1, 5, 9, 0],
        exposure=[1500, 3000, 5000, 8000, 12000, 20000, 30000, 45000],
        group=list("ABCDEFGH"),
        time_unit="h",
        name="simulated-plants",
    )


def simulated_pumps() -> LifeData:
    """60 pumps, simulated with a seal of Weibull(0.8, 20,000 h) and a bearing of (4, 2,600 h)."""
    seal = [41, 213, 247, 447, 584, 1345, 1488, 1543]
    bearing = [1091, 1347, 1352, 1511, 1584, 1625, 1656, 1785, 1814, 1821, 1822, 1836, 1854]
    bearing += [1871, 1886, 1916, 1947, 1951]
    return LifeData(
        [*seal, *bearing, 2000],
        [*seal, *bearing, float("inf")],
        [1] * 26 + [34],
        mode=["seal"] * len(seal) + ["bearing"] * len(bearing) + [""],
        time_unit="h",
        name="simulated-pumps",
    )


def simulated_ovens() -> LifeData:
    """55 units at three temperatures, simulated from Weibull(2, 300,000 h) at 40 C and 0.7 eV."""
    lives = [1987, 759, 845, 1964, 192, 417, 456, 612, 693, 927, 1063, 1196, 1418, 1767]
    return LifeData(
        [*lives, 2000, 2000],
        [*lives, float("inf"), float("inf")],
        [1] * len(lives) + [29, 12],
        stresses={"celsius": [85] + [105] * 3 + [125] * 10 + [85, 105]},
        time_unit="h",
        name="simulated-ovens",
    )


def simulated_capacitors() -> LifeData:
    """144 capacitors from two suppliers and six lots, simulated at six conditions for 3,000 h.

    Lives are Weibull with shape 2, and supplier A's scale is 9,000 h at 105 C and 16 V. The
    activation energy is 0.7 eV, and life is proportional to volts^-2.5. Supplier B's log life is
    0.4 lower, and the lots' log lives have a standard deviation of 0.25.
    """
    conditions = [(celsius, volts) for celsius in (85, 105, 125) for volts in (16, 24)]
    lots: dict[str, list[list[int]]] = {  # the times of failure among four units at each condition
        "L1": [[], [1957], [], [1767, 2316], [843, 1655], [258, 428, 626, 791]],
        "L2": [[], [], [2197], [2007, 2914], [526, 2288, 2793], [485, 861, 874, 1989]],
        "L3": [[], [], [], [1513, 2816], [], [1038, 1077, 1510, 1596]],
        "L4": [
            [],
            [],
            [1570, 1665],
            [774, 1997, 2202, 2737],
            [2046, 2399, 2627, 2767],
            [232, 443, 497, 1332],
        ],
        "L5": [
            [],
            [1330, 1904, 2658],
            [],
            [149, 1097, 1182, 2823],
            [1305, 1309, 1409, 1482],
            [287, 385, 401, 540],
        ],
        "L6": [[], [2152, 2361], [2813], [1294, 2095], [1825, 2144, 2436], [335, 548, 1212, 1372]],
    }
    rows = []
    for lot, lives in lots.items():
        for condition, failures in zip(conditions, lives, strict=True):
            cell = *condition, "A" if lot <= "L3" else "B", lot
            rows += [(time, float(time), 1, *cell) for time in failures]
            rows += [(3000, float("inf"), 4 - len(failures), *cell)] * (len(failures) < 4)
    start, end, count, celsius, volts, suppliers, lot_names = zip(*rows, strict=True)
    return LifeData(
        start,
        end,
        count,
        stresses={"celsius": celsius, "volts": volts},
        factors={"supplier": suppliers, "lot": lot_names},
        time_unit="h",
        name="simulated-capacitors",
    )


def simulated_system() -> GroupData:
    """Tests of series(pump, parallel(a, b), k_of_n(2, x, y, z)), and of its parts.

    Simulated with failure probabilities 0.005 for the pump, 0.04 for a and b, 0.03 for the rest.
    """
    return GroupData(
        [0, 2, 0, 0, 4, 1, 0],
        units=[120, 30, 25, 40, 40, 40, 10],
        group=["pump", "a", "b", "x", "y", "z", "system"],
        name="simulated-system",
    )


def simulated_wear() -> DegradationData:
    """The wear of 12 bushings in micrometres, read every 500 h up to 3,000 h.

    Simulated on linear paths from 0, with errors of standard deviation 1. The rates are lognormal,
    with a median of 0.012 an hour, and their logs have a standard deviation of 0.25.
    """
    wear = [
        [5.8, 12.9, 19.1, 26.8, 32.7, 39.0],
        [6.6, 14.5, 22.1, 29.2, 38.1, 45.2],
        [3.8, 11.1, 19.4, 25.6, 32.8, 39.3],
        [6.4, 7.6, 12.6, 19.4, 22.3, 26.7],
        [7.0, 13.4, 22.7, 30.2, 36.4, 44.5],
        [6.6, 12.5, 20.0, 26.9, 33.6, 39.7],
        [5.8, 11.4, 16.1, 20.2, 27.0, 31.0],
        [7.8, 12.8, 21.7, 27.7, 33.4, 41.3],
        [6.6, 13.4, 18.7, 25.2, 33.1, 39.0],
        [6.7, 13.7, 17.7, 26.1, 33.5, 38.4],
        [5.2, 12.8, 18.4, 25.1, 29.9, 34.8],
        [6.8, 13.3, 21.4, 27.7, 32.8, 40.1],
    ]
    return DegradationData(
        [f"B{unit}" for unit, own in enumerate(wear, 1) for _ in own],
        [500, 1000, 1500, 2000, 2500, 3000] * len(wear),
        [value for own in wear for value in own],
        time_unit="h",
        value_name="wear (um)",
        name="simulated-wear",
    )


SHIPPED: dict[str, Callable[[], LifeData | GroupData | DegradationData]] = {
    make.__name__.replace("_", "-"): make
    for make in (
        engine,
        valve,
        sun_gear,
        weibull_08,
        weibull_18,
        weibull_38,
        liu_simulated,
        lot_stages,
        simulated_batches,
        simulated_lots,
        simulated_plants,
        simulated_pumps,
        simulated_system,
        simulated_ovens,
        simulated_capacitors,
        simulated_wear,
    )
}
