"""A model whose analysis is another program's."""

import subprocess
import sys

import numpy as np

UNITS = {"sway": "mm"}


def analyse(motion, period=0.5, fault="", limit=1e9):
    np.savetxt("motion.txt", motion.acceleration)
    command = [sys.executable, "-S", "external_solver.py", str(motion.dt), str(period), fault]
    sway = float(subprocess.run(command, capture_output=True, check=True).stdout)
    return "collapsed" if sway > limit else {"sway": sway}
