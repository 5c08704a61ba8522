"""From NumPy masks to deliverable shots, in this process and with no Ray."""

import numpy as np

import isofront

x, y, z = np.indices((60, 40, 40)) * 0.5
affine = np.diag([0.5, 0.5, 0.5, 1])  # From (i, j, k) to LPS millimetres.
tumour = isofront.Contours.from_mask(np.hypot(np.hypot(x - 10, y - 10), z - 10) < 5, affine)
nerve = isofront.Contours.from_mask(np.hypot(x - 19, y - 10) < 1.5, affine)
case = isofront.Case([isofront.Target("Tumour", tumour, 14)], [isofront.Organ("Nerve", nerve, 8)])

result = isofront.plan(case, isofront.Settings(isofront.slider_grid(3)))
best = isofront.select(result.plans, "coverage >= 0.98, beam-on <= 40 min").best_id
delivery = isofront.deliver(result, isofront.refine(result, best).plan(best))
print(f"Plan {best}: {len(delivery.shots)} shots, coverage {delivery.after.coverage:.3f}")
