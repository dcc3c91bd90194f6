"""The violations in the guide's campaign. Its runs are made here, in one process."""

from itertools import product

from matplotlib.figure import Figure

from plantguard import lab

START, ENDS, SEEDS = 150, (156, 180, 240, 330, 450), range(5)


def draw(page):
    cases = list(product(ENDS, SEEDS))
    scenarios = [lab.Scenario("tank", {"attacks.0.end": end, "seed": seed}) for end, seed in cases]
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    for filtered, label, style in (
        (False, "without the filter", {"color": "#d62728", "marker": "x"}),
        (True, "with the filter", {"color": "#1f6fb2", "marker": "."}),
    ):
        counts = [each.measure(each.run(filtered=filtered))["violations"] for each in scenarios]
        axes.scatter([end - START for end, _ in cases], counts, s=60, label=label, **style)
    axes.set(xlabel="length of the attack in s", ylabel="samples beyond a limit (3 s each)")
    axes.legend(loc="upper left", title="one mark per run, 5 seeds")
    figure.savefig("campaign.png")
