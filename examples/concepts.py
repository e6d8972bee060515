"""Draw the manual's diagram of a component, its truncation, a tail and a slice."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from pymc_csrbf import stats

BLUE, ORANGE, GREY = "tab:blue", "tab:orange", "0.55"
ARROW = {"arrowstyle": "->", "color": "0.2"}


def curve(ax, x, density):
    ax.plot(x, density.pdf(x), color=BLUE, linewidth=2)
    ax.fill_between(x, density.pdf(x), color=BLUE, alpha=0.15)


def component(ax):
    curve(ax, np.linspace(-1.5, 1.5, 601), stats.Univariate(0, radius=1))
    ax.annotate("", (0, 0.25), (1, 0.25), arrowprops=ARROW | {"arrowstyle": "<->"})
    ax.text(0.25, 0.3, "radius", ha="center")
    ax.plot([0, 0], [0, 1.5], ":", color=GREY)
    ax.annotate("Exactly 0\nfrom here on", (-1, 0.02), (-1, 0.7), ha="center", arrowprops=ARROW)
    ax.set_xticks([0], ["center"])
    ax.set(title="1. A component", ylim=(0, 2.1))


def truncation(ax):
    x = np.linspace(-1.5, 1.5, 3001)
    ax.plot(x, stats.Univariate(0, radius=1).pdf(x), "--", color=GREY)
    curve(ax, x, stats.Univariate(0, radius=1, lower=-0.2))
    ax.annotate("Cut off", (-0.4, 0.25), (-1.2, 0.7), arrowprops=ARROW)
    ax.annotate("Scaled up, so that\nits area is still 1", (0.2, 1.5), (0.5, 1.6), arrowprops=ARROW)
    ax.set_xticks([-0.2], ["lower"])
    ax.set(title="2. Its truncation", ylim=(0, 2.1))


def tail(ax, ratio=0.3):
    x, copies = np.linspace(-9, 9, 3601), np.arange(8)
    shares = ratio**copies / np.sum(ratio**copies)
    for j in copies[:4]:
        ax.plot(x, shares[j] * stats.Univariate(0, radius=2.0**j).pdf(x), "--", color=GREY)
    ax.plot(x, stats.Univariate(0, radius=1, tail=ratio).pdf(x), color=BLUE, linewidth=2)
    ax.annotate("The sum", (-2, 0.01), (-6.5, 0.03), arrowprops=ARROW)
    ax.annotate(
        "Each copy is twice\nas wide as the last", (2.4, 2e-3), (2.3, 0.1), arrowprops=ARROW
    )
    ax.set(title="3. A tail (log scale)", yscale="log", ylim=(2e-5, 4))
    ax.set_xticks([0], ["center"])
    ax.minorticks_off()


def slices(ax):
    joint = stats.Joint([0, 0], cov=[[1, 0.65], [0.65, 1]])
    line = np.linspace(-4.2, 4.2, 301)
    heights = joint.pdf(np.stack(np.meshgrid(line, line), axis=-1))
    ax.contour(line, line, heights, [1e-9, 0.01, 0.05, 0.12], colors=GREY, linewidths=0.8)
    for given in (-2, 1):
        # The target is coordinate 0, and is drawn upwards.
        density = joint.condition(0).at([[given]]).pdf(line)
        ax.fill_betweenx(line, given, given + 2 * density, color=ORANGE, alpha=0.6)
    ax.annotate("The target, given\nthis input", (1.6, 0.1), (2, -3.2), arrowprops=ARROW)
    ax.set_xticks([-2, 1], ["one input", "another"])
    ax.set(title="4. Slices", ylabel="Target", xlim=(-4.2, 5))


if __name__ == "__main__":
    figure, axes = plt.subplots(2, 2, figsize=(8.4, 5.4), layout="constrained")
    for draw, ax in zip((component, truncation, tail, slices), axes.flat, strict=True):
        draw(ax)
        ax.set_yticks([])
        ax.spines[["left", "right", "top"]].set_visible(False)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/concepts.png", dpi=110)
