"""Stands in for another program: a linear oscillator, by central differences. It can be told to misbehave."""

import os
import sys
import time

step, period, fault = float(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
if fault == "crash":
    print("singular matrix", file=sys.stderr, flush=True)
    os.abort()
if fault.startswith("hang"):
    with open(fault.removeprefix("hang "), "a") as file:
        print(os.getpid(), file=file)
    time.sleep(600)
with open("motion.txt") as file:
    ground = [9806.65 * float(line) for line in file]
frequency, position, velocity, peak = 6.283185307179586 / period, 0.0, 0.0, 0.0
for number in range(20 * (len(ground) - 1)):
    index, part = divmod(number, 20)
    shaking = ground[index] + (ground[index + 1] - ground[index]) * part / 20
    velocity -= step / 20 * (shaking + frequency**2 * position + 0.1 * frequency * velocity)
    position += step / 20 * velocity
    peak = max(peak, abs(position))
print(peak)
