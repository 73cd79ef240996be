# ruff: noqa: B018
# %% [markdown]
# A study from start to finish. Each `# %%` starts a cell, as VS Code, Spyder and Jupytext read it.

# %%
import mpiopf

job = {
    "repeats": 6,
    "evaluations": 2000,
    "reference": True,
    "problem": {
        "case": "case30_shaheen2021",
        "controls": ["p"],
        "limits": ["slack", "voltage", "branch"],
    },
    "algorithms": {"hbo": {}, "random": {}},
}
optima = mpiopf.solve(job)
optima

# %% Which method comes nearer? The results show a summary.
results = mpiopf.run(job, "notebook-study", quiet=True)
results

# %% The report's figures are Matplotlib's, to show, change and save.
report = mpiopf.report("notebook-study")
figure = report.figures["convergence-1"]
figure.axes[0].set_title("30 buses")
figure.savefig("convergence.svg")
figure

# %% Do a paper's printed solutions hold, and could anyone reach 700 $/h?
audit = mpiopf.audit(job, "shaheen2021_table03", claim="700.0")
audit[["method", "verdict", "agrees", "gap_percent"]]
