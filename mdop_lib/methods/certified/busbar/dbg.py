import os, numpy as np
V = int(os.environ.get("V", 0))
np.set_printoptions(precision=3, suppress=True, linewidth=200)
def log(context, *a, level=1):
    if V >= level:
        print(f"{context.seconds:6.2f}", *a, flush=True)
