"""Draw the README's picture: `python -m benchmarks.picture`"""

import numpy as np
from matplotlib.figure import Figure

import bezime
from benchmarks.common import HERE

study = bezime.simulate(2000, design="realistic", shape="sharp")
fit = bezime.fit(study.formula, study.subjects, study.activity, 0.5, method="pooled", zeros="runs")
fit.sandwich()

figure = Figure(figsize=(10, 3.4), layout="constrained")
days, beta = figure.subplots(1, 2)
fit.curves.plot(days, subject=0)
beta.plot(8 + np.arange(720) / 60, study.beta(0.5)[0], ":", color="#D55E00", linewidth=2, label="truth")
fit.plot(beta)
figure.savefig(HERE.parent / "docs" / "picture.png", dpi=100)
