"""Draw the manual's pictures: `python -m benchmarks.picture`"""

import numpy as np
from matplotlib.figure import Figure

import bezime
from benchmarks.common import HERE

DOCS = HERE.parent / "docs"

study = bezime.simulate(2000, design="realistic", shape="sharp")
subjects, activity = study.subjects.assign(bmi=32 - study.subjects.y), study.activity.mask_nonwear("zeros")
fit = bezime.fit("bmi ~ z1 + z2", subjects, activity, method="pooled", zeros="valid")
fit.figure(labels={"bmi": "BMI (kg/m²)"}).savefig(DOCS / "assets" / "beta.png", dpi=130)

figure = Figure(figsize=(9, 3.7), layout="constrained")
study.activity.plot(figure.add_subplot())
figure.savefig(DOCS / "assets" / "days.png", dpi=100)

figure = Figure(figsize=(10, 3.4), layout="constrained")
days, beta = figure.subplots(1, 2, sharex=True)
fit.curves.plot(days, subject=0)
days.set_title("One person's noisy days, and their corrected curve", loc="left", fontsize="medium")
bands, hours, per_1000_steps = fit.sandwich(), 8 + np.arange(720) / 60, 1000 / 720
estimate, lower, upper = (per_1000_steps * it.sel(quantile=0.5) for it in (bands.estimate, bands.lower, bands.upper))
beta.axhline(0, color="0.6", linewidth=0.8)
beta.plot(hours, estimate, color="#0072B2", label="estimate")
beta.fill_between(hours, lower, upper, color="#0072B2", alpha=0.15, linewidth=0, label="95% confidence interval")
beta.plot(hours, -per_1000_steps * study.beta(0.5)[0], ":", color="#D55E00", linewidth=2, label="truth")
beta.set(xlabel="Time of day", ylabel="Difference in median BMI\nwith 1,000 more steps")
beta.set_title("The effect by time of day, in 2,000 simulated people", loc="left", fontsize="medium")
beta.spines[["top", "right"]].set_visible(False)
beta.legend(frameon=False, fontsize="small", loc="lower right")
figure.savefig(DOCS / "picture.png", dpi=100)
