"""A linear oscillator for campaigns, which can be told to misbehave."""

import os
import time

import openseespy.opensees as ops

from bayesfrag import Structure


def build(period=0.5, fault="", direction=1, limit=1e9, log="", pause=0.0):
    if log:
        with open(log, "a") as file:
            print(os.getpid(), file=file)
    time.sleep(pause)
    if fault == "raise":
        ops.uniaxialMaterial("NoSuchMaterial", 1)
    if fault == "crash":
        os.abort()
    if fault == "hang":
        time.sleep(600)
    frequency = 6.283185307179586 / period
    ops.model("basic", "-ndm", 2, "-ndf", 2)
    ops.node(1, 0, 0)
    ops.node(2, 0, 0, "-mass", 1.0, 0.0)
    ops.fix(1, 1, 1)
    ops.fix(2, 0, 1)
    ops.uniaxialMaterial("Elastic", 1, frequency**2)
    ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 1)
    ops.rayleigh(2 * 0.05 * frequency, 0, 0, 0)
    return Structure(
        {"sway": lambda: ops.nodeDisp(2, 1)},
        gravity=9.80665,
        direction=direction,
        collapse={"sway": limit},
        tolerance=-1 if fault == "diverge" else 1e-10,
    )
