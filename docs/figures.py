"""Draws the diagram and the plot of each page in docs/models. It needs Graphviz's `dot`."""

import io
import re
import subprocess
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from zfb import datasets, models

FOLDER = Path(__file__).parent / "models" / "figures"

# For each model: its settings, its data, and the times to answer at.
EXAMPLES = [
    (models.Lifetime(), datasets.sun_gear(), ()),
    (
        models.Accelerated(stress="celsius:arrhenius", use="celsius:40"),
        datasets.simulated_ovens(),
        50000,
    ),
    (models.PooledLifetime(), datasets.simulated_batches(), 2500),
    (models.FailureModes(), datasets.simulated_pumps(), 1500),
    (
        models.LifeRegression(
            formula="arrhenius(celsius) + log(volts) + supplier + (1|lot)",
            use="celsius:40,volts:12,supplier:A",
        ),
        datasets.simulated_capacitors(),
        50000,
    ),
    (models.Degradation(threshold=60), datasets.simulated_wear(), 3500),
    (models.PooledBinomial(), datasets.simulated_lots(), ()),
    (models.PooledRate(), datasets.simulated_plants(), ()),
    (models.FiniteLot(size=100, reliability=0.95), datasets.lot_stages(), ()),
    (
        models.System(structure="series(pump, parallel(a, b), k_of_n(2, x, y, z))"),
        datasets.simulated_system(),
        (),
    ),
    (models.BetaHierarchy(), datasets.engine(), ()),
    (models.ExponentialChain(), datasets.valve(), ()),
    (models.WeibullChain(shape=1.8), datasets.weibull_18(), ()),
    (models.TruncatedBeta(), datasets.sun_gear(), ()),
]

# The diagrams use the symbols of the pages. PyMC's own diagrams would also show each helper array.
# For each model: the arrows, the frames with what they hold, and the label of each node.
# A label starts with "=" if the node is computed, and with "*" if it is observed.
SHAPE = {"β": "shape β", "η": "=scale η"}
LIFE = {"T": "*life T_i"}
CHAIN = {"I": "=interval, from the|estimate of p_{i−1}", "p": "failure probability p_i"}
FAILED = {"e": "*failures e_i"}
DIAGRAMS = {
    "lifetime": (
        "{β R} -> η; {β η} -> T",
        {"unit i": "T"},
        SHAPE | LIFE | {"R": "reliability R_0"},
    ),
    "accelerated": (
        "{β R γ} -> η; {η γ} -> level; {β level} -> T",
        {"level l": "level", "unit i": "T"},
        SHAPE | LIFE | {"R": "reliability R_0", "γ": "slopes γ_j"}
        | {"η": "=scale in use η", "level": "=scale η_l"},
    ),
    "pooled-lifetime": (
        "{a R} -> b; {a b} -> λ; {β λ} -> T",
        {"group g": "λ", "unit i": "T"},
        SHAPE | LIFE | {"R": "reliability R_0", "b": "=b", "λ": "rate λ_g"},
    ),
    "failure-modes": (
        "{β H} -> η; {β η} -> T",
        {"mode m": "β H η", "unit i": "T"},
        {"β": "shape β_m", "H": "cumulative hazard H_m", "η": "=scale η_m"}
        | {"T": "*life T_i and its mode"},
    ),
    "life-regression": (
        "{β R γ σ} -> α; σ -> u; {α γ u} -> η; {β η} -> T",
        {"lot g": "u", "unit i": "η T"},
        SHAPE | LIFE | {"R": "reliability R_0", "γ": "coefficients γ_j", "σ": "lot spread σ"}
        | {"α": "=intercept α", "u": "lot effect u_g", "η": "=scale η_i"},
    ),
    "degradation": (
        "{m τ} -> r; r -> T; {r σ} -> y",
        {"unit i": "r T", "reading j of unit i": "y"},
        {"m": "median change m", "τ": "spread τ", "σ": "error σ"}
        | {"r": "rate r_i", "T": "=life T_i", "y": "*reading y_{ij}"},
    ),
    "pooled-binomial": (
        "{a m} -> b; {a b} -> p -> y",
        {"group g": "p y"},
        {"m": "mean m", "b": "=b", "p": "failure probability p_g", "y": "*failures y_g"},
    ),
    "pooled-rate": (
        "{a m} -> b; {a b} -> λ -> y",
        {"group g": "λ y"},
        {"m": "mean rate m", "b": "=b", "λ": "failure rate λ_g", "y": "*failures y_g"},
    ),
    "finite-lot": (
        "q -> X -> y",
        {"stage j": "y"},
        {"q": "defect rate q", "X": "defects in the lot X", "y": "*defects found y_j"},
    ),
    "system": (
        "R -> {y S}; S -> whole",
        {"part j": "R y"},
        {"R": "reliability R_j", "y": "*failures y_j"}
        | {"S": "=system reliability R_S", "whole": "*system failures y_S"},
    ),
    "beta-hierarchy": (
        "{a b} -> R -> e",
        {"time i": "a b R e"},
        FAILED | {"a": "a_i", "b": "b_i", "R": "reliability R_i"},
    ),
    "exponential-chain": ("I -> p -> e", {"time i": "I p e"}, CHAIN | FAILED),
    "weibull-chain": ("I -> p -> e", {"time i": "I p e"}, CHAIN | FAILED),
    "truncated-beta": (
        "{a b I} -> p -> e",
        {"time i": "a b I p e"},
        CHAIN | FAILED | {"a": "a_i", "b": "b_i"},
    ),
}  # fmt: skip
STYLES = {"=": "shape=box", "*": 'fillcolor="#d9d9d9"'}


def diagram(arrows: str, frames: dict[str, str], labels: dict[str, str]) -> bytes:
    lines = [
        'graph [dpi=105, fontname="DejaVu Sans", fontsize=10, ranksep=0.3, pad=0.1]',
        'node [fontname="DejaVu Sans", fontsize=11, style=filled, fillcolor=white, height=0.4]',
        "edge [arrowsize=0.7]",
        arrows,
    ]
    for node in sorted(set(re.findall(r"\w+", arrows)) & labels.keys()):
        label = labels[node]
        text = re.sub(r"_(?:\{(.*?)\}|(\w))", r"<sub>\1\2</sub>", label.lstrip("=*"))
        lines.append(f"{node} [label=<{text.replace('|', '<br/>')}> {STYLES.get(label[0], '')}]")
    for i, (title, nodes) in enumerate(frames.items()):
        style = f'label="{title}"; labelloc=b; labeljust=r; style=rounded; color="#777777"'
        lines.append(f"subgraph cluster{i} {{{style}; {nodes}}}")
    source = "digraph {\n" + "\n".join(lines) + "\n}"
    drawn = subprocess.run(["dot", "-Tpng"], input=source.encode(), capture_output=True, check=True)
    return drawn.stdout


def save(png: bytes, name: str) -> None:
    """A palette makes the file about a third of the size."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(FOLDER / name, optimize=True)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for model, data, at in EXAMPLES:
        save(diagram(*DIAGRAMS[model.name]), f"{model.name}-diagram.png")
        figure, png = Figure(figsize=(7.2, 4.2), layout="constrained"), io.BytesIO()
        model.exact(data, at=at).plot(figure.subplots())
        figure.savefig(png, format="png", dpi=110)
        save(png.getvalue(), f"{model.name}.png")


if __name__ == "__main__":
    main()
