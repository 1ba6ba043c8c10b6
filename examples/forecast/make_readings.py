"""Writes readings.csv: two generated weeks of hourly temperatures in four rooms, with a few gaps."""

import math
import random
from datetime import datetime, timedelta
from pathlib import Path

ROOMS = {"attic": 6.0, "kitchen": 3.0, "hall": 2.0, "cellar": 0.8}

dice = random.Random(0)
lines = ["date," + ",".join(ROOMS)]
for hour in range(14 * 24):
    cells = [f"{datetime(2025, 6, 2) + timedelta(hours=hour):%Y-%m-%d %H:%M}"]
    for lag, swing in enumerate(ROOMS.values()):
        reading = 19 + swing * math.sin((hour - 9 - lag) * math.tau / 24) + dice.gauss(0, 0.2)
        cells.append("" if dice.random() < 0.01 else f"{reading:.1f}")
    lines.append(",".join(cells))
Path(__file__).with_name("readings.csv").write_text("\n".join(lines) + "\n")
