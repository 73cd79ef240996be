"""Figures across hours and scenarios."""

from collections.abc import Iterator

import numpy as np
from matplotlib import ticker

from mpiopf.analysis.comparison import Comparison
from mpiopf.analysis.figures import style
from mpiopf.analysis.figures.style import Drawing
from mpiopf.analysis.solution import network_of
from mpiopf.analysis.text import counted
from mpiopf.job.siting import rank_sites

_NAMED_UNITS = 5


def hourly(c: Comparison) -> Iterator[Drawing]:
    best = c.best_by_hour()
    shown = c.featured if c.study["siting"] else list(range(len(c.scenarios)))
    shown = [s for s in shown if c.unit(s) == c.unit(shown[0]) and np.isfinite(best[s]).any()][:8]
    if len(c.hours) == 1 or not shown or c.stored.fronts:
        return
    figure, axes = style.canvas()
    handles = []
    for k, s in enumerate(shown):  # in greys, since colours stand for methods
        look = {"marker": style.MARKERS[k], "markersize": 4.5, "markevery": len(c.hours) // 48 + 1}
        ink = {
            "color": ("#111111", "#777777")[k % 2],
            "markerfacecolor": "white" if k // 2 % 2 else None,
        }
        handles += axes.plot(c.hours, best[s], style.DASHES[k % 4], linewidth=1.2, **look, **ink)
    axes.set(xlabel="hour (h)", ylabel=f"objective ({c.unit(shown[0])})")
    style.whole_numbers(axes.xaxis)
    style.legend(figure, handles, [c.scenarios[s] for s in shown])
    yield Drawing(
        "hourly", "Hourly objective by scenario", "The best feasible run of each hour.", figure
    )


def dispatch(c: Comparison) -> Iterator[Drawing]:
    if not c.featured or "solutions/p_mw" not in c.stored.shapes("runs"):
        return
    s = max(c.featured, key=lambda s: len(c.study["scenarios"][c.scenarios[s]]["plants"]))
    network, plants = (
        network_of(c.stored, c.scenarios[s]),
        c.study["scenarios"][c.scenarios[s]]["plants"],
    )
    best = {hour: run for h, hour in enumerate(c.hours) if (run := c.best_run(s, h)) is not None}
    if not best or not network:
        return
    runs = np.array(list(best.values()))
    arrays = c.stored.arrays(["solutions/p_mw", "solutions/plant_mw"], runs)
    names = [f"unit {i}" for i in range(1, len(network.get("kinds", ())) + 1)]
    names = names or [f"unit {i} (bus {bus})" for i, bus in enumerate(network["generator_bus"], 1)]
    power = arrays["solutions/p_mw"][:, : len(names)]
    largest = np.argsort(-power.sum(axis=0), kind="stable")
    layers = [
        (names[i], power[:, i], style.FILLS[k], "") for k, i in enumerate(largest[:_NAMED_UNITS])
    ]
    if len(rest := largest[_NAMED_UNITS:]):
        layers.append((counted(len(rest), "other unit"), power[:, rest].sum(axis=1), "#DDDDDD", ""))
    for k, plant in enumerate(plants[:6]):
        layers.append(
            (
                plant,
                arrays["solutions/plant_mw"][:, k],
                style.FILLS[5 + k % 3],
                ("//", "..", "xx")[k % 3],
            )
        )
    figure, axes = style.canvas()
    hours, below, handles = list(best), np.zeros(len(runs)), []
    for _, values, fill, hatch in layers:
        look = {"facecolor": fill, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        if len(hours) <= 48:
            handles.append(axes.bar(hours, values, 0.9, below, **look))
        else:
            handles.append(axes.fill_between(hours, below, below + values, step="mid", **look))
        below = below + values
    demand = c.stored.runs["demand_mw"][np.searchsorted(c.stored.runs["run"], runs)]
    if len(hours) == 1:
        handles.append(axes.axhline(demand[0], color="black"))
    else:
        handles += axes.plot(hours, demand, color="black")
    axes.set(xlabel="hour (h)", ylabel="power (MW)", xlim=(hours[0] - 1, hours[-1] + 1))
    axes.set_xticks(hours) if len(hours) == 1 else style.whole_numbers(axes.xaxis)
    style.legend(figure, handles[::-1], ["load", *(layer[0] for layer in reversed(layers))])
    which = "The compromise of the best front" if c.stored.fronts else "The best feasible run"
    caption = f"{which} of each hour. What stands above the load is the loss."
    yield Drawing("dispatch", f"Dispatch: {c.scenarios[s]}", caption, figure)


def siting(c: Comparison) -> Iterator[Drawing]:
    for k, (plant, sites) in enumerate(rank_sites(c.study, c.stored.runs).items(), 1):
        shown = [site for site in sites if np.isfinite(site.total)][:25]
        if not shown:
            continue
        figure, axes = style.canvas(1.0 + 0.2 * len(shown))
        rows = range(len(shown))
        handles = axes.plot([site.total for site in shown], rows, "o", color=style.INK)
        optima = [c.optimum[c.scenarios.index(site.scenario)].sum() for site in shown]
        if not np.isnan(optima).all():
            handles += axes.plot(
                optima, rows, "|", color="#888888", markersize=13, markeredgewidth=1.5
            )
            style.legend(figure, handles, ["best run", "optimum"])
        axes.set_yticks(rows, [f"bus {str(site.bus)[:30]}" for site in shown])
        axes.set(
            xlabel=f"total objective ({c.unit(0, summed=True)})", ylim=(len(shown) - 0.4, -0.6)
        )
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
        yield Drawing(
            f"siting-{k}",
            f"Siting of {plant}",
            f"The best {len(shown)} of {len(sites)} buses.",
            figure,
        )
