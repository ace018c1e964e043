"""Emulate the fire-detection satellite by adaptive design on a local Dask cluster."""

import sys

import numpy as np

from linkgasp import Campaign, load, validate

system = load("satellite")
campaign = Campaign(system, sys.argv[1] if len(sys.argv) > 1 else "runs/demo", initial=12, seed=0)
campaign.run(budget=90, parallel=2, progress=True)

print("Runs given to each sub-model:")
for name, model in campaign.status()["models"].items():
    print(f"  {name:10} {model['ok']:3}")

rng = np.random.default_rng(1)
fresh = system.evaluate({name: span.at(rng.random(1000)) for name, span in system.inputs.items()})
scores = validate(campaign.emulator, fresh)
print("Accuracy on 1,000 fresh runs of the real system:")
for name in system.outputs:
    score = scores.sel(output=name)
    print(f"  {name:10} NRMSEP {score.nrmsep:.1e}, and the 95% intervals cover {score.coverage:.0%}")
print(f"The campaign is in {campaign.directory}")
