import matplotlib
from hypothesis import settings

import jaxate as jx

jx.use_cpu_cores(2)
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
