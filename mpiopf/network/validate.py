"""From MATPOWER's tables to a Case: every check and convention, in the order applied."""

from collections.abc import Callable

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError, counted, listing, located
from mpiopf.inputs import limits
from mpiopf.network import tables as t
from mpiopf.network.case import Branches, Buses, Case, Generators
from mpiopf.network.costs import read_costs

_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_MAY_BE_INFINITE = {
    "bus": [t.VMAX, t.VMIN],
    "gen": [t.QMAX, t.QMIN, t.PMAX, t.PMIN],
    "branch": [t.RATE_A, t.ANGMIN, t.ANGMAX],
}
_UNUSED = {"bus": [t.BASE_KV, t.ZONE], "gen": [t.MBASE], "branch": [t.RATE_B, t.RATE_C]}
_LARGEST = 1e15  # beyond this, bus numbers are not exact and products overflow


def build_case(tables: t.CaseTables) -> Case:
    warnings = list(tables.warnings)
    _check_numbers(tables)
    positions = _number_buses(tables)
    connected = tables.bus[:, t.BUS_TYPE] != t.ISOLATED
    branches = _branches(tables, positions, connected)
    live = branches.in_service
    island = islands(len(connected), branches.from_bus[live], branches.to_bus[live])
    generators = _generators(tables, positions, island, warnings)
    buses = _buses(tables, generators, connected, warnings)
    _check_islands(tables, buses, island, warnings)
    p_costs, q_costs = read_costs(tables, generators.in_service, warnings)
    located_warnings = [f"{tables.source}: {warning}" for warning in warnings]
    return Case(
        tables.base_mva, buses, generators, branches, p_costs, q_costs, tables, located_warnings
    )


def _refuse(tables: t.CaseTables, table: str, bad: Array, why: Callable[[Array], str]) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        raise InputError(f"{tables.place(table, row)}: {why(getattr(tables, table)[row])}")


def _check_numbers(tables: t.CaseTables) -> None:
    if not 0 < tables.base_mva < _LARGEST:
        raise InputError(f"{tables.source}: baseMVA is {tables.base_mva:g}; make it positive")
    with located(tables.source):
        limits.refuse_above(limits.BUSES, len(tables.bus), "buses", "study a part of the network")
    for name, columns in _COLUMNS.items():
        matrix = getattr(tables, name)
        if matrix.size == 0 or matrix.shape[1] < columns:
            raise InputError(
                f"{tables.source}: {name} has {len(matrix)} rows of {matrix.shape[1]} columns; "
                f"MATPOWER's format needs rows of at least {columns}"
            )
        used = matrix[:, : 10 if name == "gen" else 13]
        bad = ~(np.abs(used) < _LARGEST)
        bounds = [column for column in _MAY_BE_INFINITE[name] if column < used.shape[1]]
        bad[:, bounds] = np.isnan(used[:, bounds])
        bad[:, _UNUSED[name]] = False
        for row, column in np.argwhere(bad)[:1]:
            raise InputError(
                f"{tables.place(name, row)}: column {column + 1} is {used[row, column]:g}; "
                "write a finite number of ordinary size there"
            )


def _number_buses(tables: t.CaseTables) -> dict[float, int]:
    number, kind = tables.bus[:, t.BUS_I], tables.bus[:, t.BUS_TYPE]
    repeated = np.ones(len(number), dtype=bool)
    repeated[np.unique(number, return_index=True)[1]] = False
    _refuse(
        tables,
        "bus",
        repeated | (number % 1 != 0) | (number < 0),
        lambda row: f"bus number {row[t.BUS_I]:g} is repeated, negative or not whole; renumber it",
    )
    _refuse(
        tables,
        "bus",
        ~np.isin(kind, (t.PQ, t.PV, t.REF, t.ISOLATED)),
        lambda row: f"the type is {row[t.BUS_TYPE]:g}; use 1 (PQ), 2 (PV), 3 (reference) or 4",
    )
    return {value: position for position, value in enumerate(number.tolist())}


def _lookup(tables: t.CaseTables, table: str, column: int, positions: dict[float, int]) -> Array:
    found = np.array([positions.get(bus, -1) for bus in getattr(tables, table)[:, column].tolist()])
    _refuse(
        tables,
        table,
        found < 0,
        lambda row: f"bus {row[column]:.15g} is not in the bus table; add it or correct the row",
    )
    return found


def _check_range(
    tables: t.CaseTables, table: str, used: Array, name: str, low: int, high: int
) -> None:
    matrix = getattr(tables, table)
    lower, upper = matrix[:, low], matrix[:, high]
    _refuse(
        tables,
        table,
        used & ((lower > upper) | (lower == np.inf) | (upper == -np.inf)),
        lambda row: (
            f"{name}min {row[low]:g} is not below {name}max {row[high]:g} at bus {row[0]:.15g}; "
            "swap or correct them"
        ),
    )


def _branches(tables: t.CaseTables, positions: dict[float, int], connected: Array) -> Branches:
    rows = tables.branch
    start, end = (_lookup(tables, "branch", column, positions) for column in (t.F_BUS, t.T_BUS))
    in_service = (rows[:, t.BR_STATUS] > 0) & connected[start] & connected[end]
    low, high = rows[:, t.ANGMIN : t.ANGMAX + 1].T if rows.shape[1] > t.ANGMAX else 0 * rows.T[:2]
    free = (low == 0) & (high == 0)
    for bad, why in (
        (
            np.hypot(rows[:, t.BR_R], rows[:, t.BR_X]) < 1e-15,
            "has zero impedance; give it a small x or merge its buses",
        ),
        (start == end, "joins a bus to itself; correct or remove it"),
        (rows[:, t.TAP] < 0, "has a negative ratio; use a shift of 180 degrees"),
        (rows[:, t.RATE_A] < 0, "has a negative rateA; use 0 for no limit"),
        (low > high, "has angmin above angmax; swap them"),
    ):
        for row in np.flatnonzero(bad & in_service)[:1]:
            ends = f"{rows[row, t.F_BUS]:.15g}-{rows[row, t.T_BUS]:.15g}"
            raise InputError(f"{tables.place('branch', row)}: branch {ends} {why}")
    rating = np.where(rows[:, t.RATE_A] == 0, np.inf, rows[:, t.RATE_A])
    limits_current, rating_to = _current_limits(tables, rating)
    return Branches(
        from_bus=start,
        to_bus=end,
        in_service=in_service,
        r=rows[:, t.BR_R],
        x=rows[:, t.BR_X],
        g=np.array(tables.branch_g) if tables.branch_g else np.zeros(len(rows)),
        b=rows[:, t.BR_B],
        ratio=np.where(rows[:, t.TAP] == 0, 1.0, rows[:, t.TAP]),
        shift=rows[:, t.SHIFT],
        rating=rating,
        angle_min=np.where(free | (low <= -180), -np.inf, low),
        angle_max=np.where(free | (high >= 180), np.inf, high),
        limits_current=limits_current,
        rating_to=rating_to,
    )


def _current_limits(tables: t.CaseTables, rating: Array) -> tuple[Array, Array]:
    limits_current, rating_to = np.zeros(len(rating), dtype=bool), rating.copy()
    if tables.current_limit.size:
        row, mva = tables.current_limit.T
        _refuse(
            tables,
            "current_limit",
            ~np.isin(row, np.arange(len(rating)) + 1) | ~(mva > 0),
            lambda _: "give the row of a branch, from 1, and a positive rating",
        )
        rated = np.isfinite(rating[positions := row.astype(int) - 1])
        limits_current[positions[rated]], rating_to[positions[rated]] = True, mva[rated]
    return limits_current, rating_to


def _power_factors(tables: t.CaseTables, in_service: Array, warnings: list[str]) -> Array:
    """Q/P of dispatchable loads, which MATPOWER takes from Pmin and the one Q limit not at 0."""
    p_min, p_max, q_min, q_max = tables.gen[:, [t.PMIN, t.PMAX, t.QMIN, t.QMAX]].T
    is_load = in_service & (p_min < 0) & (p_max == 0) & (not tables.pandapower_json)
    is_load &= (q_min != 0) | (q_max != 0)
    is_clear = ((q_min == 0) | (q_max == 0)) & np.isfinite([p_min, q_min, q_max]).all(axis=0)
    if len(unclear := np.flatnonzero(is_load & ~is_clear)):
        warnings.append(
            f"generators {listing(unclear + 1)} are dispatchable loads (Pmin < Pmax = 0) whose "
            "limits give no power factor, so their Q is free; to hold it, set Qmin or Qmax to 0"
        )
    q_per_p, held = np.full(len(p_min), np.nan), is_load & is_clear
    q_per_p[held] = (q_min[held] + q_max[held]) / p_min[held]
    return q_per_p


def _references(
    tables: t.CaseTables, has_unit: Array, island: Array, warnings: list[str]
) -> list[int]:
    """As in MATPOWER, the first PV bus stands in for a reference that has no generator."""
    number, kind = tables.bus[:, t.BUS_I], tables.bus[:, t.BUS_TYPE]
    if not np.any(kind == t.REF):
        raise InputError(
            f"{tables.source}: there is no reference bus; give type 3 to a bus with a generator"
        )
    references = np.flatnonzero((kind == t.REF) & has_unit).tolist()
    for idle in np.flatnonzero((kind == t.REF) & ~has_unit).tolist():
        fault = f"the reference bus {number[idle]:.15g} has no generator in service"
        if island[idle] in island[references]:
            warnings.append(f"{fault}: read as PQ")
            continue
        others = np.flatnonzero((kind == t.PV) & has_unit & (island == island[idle]))
        if not len(others):
            raise InputError(
                f"{tables.place('bus', idle)}: {fault}; give type 3 to a bus that has one"
            )
        references.append(int(others[0]))
        warnings.append(f"{fault}; bus {number[others[0]]:.15g} takes its place, as in MATPOWER")
    return references


def _generators(
    tables: t.CaseTables, positions: dict[float, int], island: Array, warnings: list[str]
) -> Generators:
    rows, connected = tables.gen, tables.bus[:, t.BUS_TYPE] != t.ISOLATED
    bus = _lookup(tables, "gen", t.GEN_BUS, positions)
    in_service = (rows[:, t.GEN_STATUS] > 0) & connected[bus]
    _check_range(tables, "gen", in_service, "P", t.PMIN, t.PMAX)
    _check_range(tables, "gen", in_service, "Q", t.QMIN, t.QMAX)
    dispatchable = in_service.copy()
    dispatchable[tables.fixed_generators] = False
    q_per_p = _power_factors(tables, in_service, warnings)
    may_balance = in_service & np.isnan(q_per_p)
    has_unit = np.isin(np.arange(len(island)), bus[may_balance])
    is_slack = np.zeros(len(rows), dtype=bool)
    for reference in _references(tables, has_unit, island, warnings):
        units = np.flatnonzero(may_balance & (bus == reference))
        has_room = rows[units, t.PMAX] > rows[units, t.PMIN]
        is_slack[units[np.argmax(has_room)]] = True
    p, q, p_min, p_max, q_min, q_max = rows[:, [t.PG, t.QG, t.PMIN, t.PMAX, t.QMIN, t.QMAX]].T
    return Generators(
        bus, in_service, dispatchable, is_slack, p, q, p_min, p_max, q_min, q_max, q_per_p
    )


def _buses(
    tables: t.CaseTables, generators: Generators, connected: Array, warnings: list[str]
) -> Buses:
    rows = tables.bus
    number, kind = rows[:, t.BUS_I].astype(np.int64), rows[:, t.BUS_TYPE]
    _check_range(tables, "bus", connected, "V", t.VMIN, t.VMAX)
    regulating = generators.in_service & np.isin(kind[generators.bus], (t.PV, t.REF))
    regulating &= np.isnan(generators.q_per_p)
    _refuse(
        tables,
        "gen",
        regulating & (tables.gen[:, t.VG] <= 0),
        lambda row: f"the voltage set point is {row[t.VG]:g}; give it in p.u., such as 1.0",
    )
    hosts, set_points = generators.bus[regulating], tables.gen[regulating, t.VG]
    is_regulated = np.isin(np.arange(len(rows)), hosts)
    vm = np.where(rows[:, t.VM] > 0, rows[:, t.VM], 1.0)
    vm[hosts] = set_points
    capability = tables.gen[generators.in_service, 10:16]
    for buses, what in (
        (number[~connected], "are isolated (type 4); they and all on them are left out"),
        (number[(kind == t.PV) & ~is_regulated], "are PV with no generator in service: read as PQ"),
        (
            np.unique(number[hosts[np.abs(vm[hosts] - set_points) > 1e-9]]),
            "have generators with different set points; the last one's holds, as in MATPOWER",
        ),
        (
            np.unique(number[generators.bus[generators.in_service][capability.any(axis=1)]]),
            "have generators with PQ capability curves; only their box limits are modelled",
        ),
    ):
        if len(buses):
            warnings.append(f"buses {listing(buses)} {what}")
    loads = (rows[:, column] * connected for column in (t.PD, t.QD, t.GS, t.BS))
    pd, qd, gs, bs = loads
    return Buses(
        number=number,
        in_service=connected,
        is_reference=np.isin(np.arange(len(rows)), generators.bus[generators.is_slack]),
        is_regulated=is_regulated,
        pd=pd,
        qd=qd,
        gs=gs,
        bs=bs,
        area=rows[:, t.BUS_AREA],
        vm=vm,
        va=rows[:, t.VA],
        vm_min=rows[:, t.VMIN],
        vm_max=rows[:, t.VMAX],
        holds_voltage=is_regulated & np.isin(number, tables.held_voltage),
    )


def islands(bus_count: int, from_bus: Array, to_bus: Array) -> Array:
    """For each bus, the number of the connected part that it lies in."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=(bus_count, bus_count))
    return csgraph.connected_components(links, directed=False)[1]


def _check_islands(tables: t.CaseTables, buses: Buses, island: Array, warnings: list[str]) -> None:
    adrift = buses.in_service & ~np.isin(island, island[buses.is_reference])
    if adrift.any():
        raise InputError(
            f"{tables.source}: buses {listing(buses.number[adrift])} form an island with no "
            "reference bus; connect them, or mark them as isolated (type 4)"
        )
    if buses.is_reference.sum() > 1:
        count = len(np.unique(island[buses.in_service]))
        warnings.append(
            f"buses {listing(buses.number[buses.is_reference])} are all references, in "
            f"{counted(count, 'island')}; each holds its angle and has a slack generator of its own"
        )
